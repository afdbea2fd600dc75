"""Fleet-maintenance decisions as formal optimization models.

``__init__.pyi`` lists the public API. Each name is imported on first use, so that a command pays only for the
libraries it needs.
"""

import lazy_loader

from fleetmend.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
