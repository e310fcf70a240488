"""From channels to a rhythm's phase and amplitude."""

KINDS = {
    "cfir": "hil.estimators.cfir:Cfir",
    "wcfir": "hil.estimators.wcfir:Wcfir",
}
DEFAULT = "wcfir"
