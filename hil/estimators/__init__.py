"""From channels to a rhythm's phase and amplitude."""

KINDS = {
    "wiener": "hil.estimators.wiener:Wiener",
    "wcfir": "hil.estimators.wcfir:Wcfir",
    "tcfir": "hil.estimators.tcfir:Tcfir",
    "cfir": "hil.estimators.cfir:Cfir",
    "hilb": "hil.estimators.hilb:Hilb",
    "echt": "hil.estimators.echt:Echt",
    "ffiltar": "hil.estimators.ffiltar:Ffiltar",
    "rect": "hil.estimators.rect:Rect",
}
DEFAULT = "wiener"
