"""Plans, the runner, and what a new procedure is made of."""

# Lazy, because pytest imports this package for its plugin on every run.
import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
