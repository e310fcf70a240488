"""Rules decide when to ask for a stimulus."""

KINDS = {
    "phase": "hil.rules.phase:PhaseRule",
    "threshold": "hil.rules.threshold:ThresholdRule",
    "feedback": "hil.rules.feedback:FeedbackRule",
    "paced": "hil.rules.paced:PacedRule",
}
