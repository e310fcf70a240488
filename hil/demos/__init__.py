"""Each shipped rig on the emulated bench. A demo is a module here that is named after its rig."""

import pkgutil

DEFAULT = "phase_locked_tms"


def demo_names() -> list[str]:
    from hil.rig.shipped import shipped_rigs

    return [module.name for module in pkgutil.iter_modules(__path__) if module.name in shipped_rigs()]
