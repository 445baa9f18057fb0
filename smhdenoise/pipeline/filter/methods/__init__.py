"""The values of `--method`. A new one is a `Method`, named here and in `Settings`."""

from smhdenoise.pipeline.filter.methods.adaptive import Adaptive
from smhdenoise.pipeline.filter.methods.base import Method, Spca
from smhdenoise.pipeline.filter.methods.truncation import Truncate

METHODS: dict[str, type[Method]] = {
    "adaptive": Adaptive,
    "truncate": Truncate,
    "wiener": Method,
    "spca": Spca,
}
