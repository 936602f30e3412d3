"""The public models, and the ways between a model and its frozen problem."""

from bayescure.models.base import problem_of
from bayescure.models.families import MixtureCure, Model, PromotionTimeCure, model_of

__all__ = ["MixtureCure", "Model", "PromotionTimeCure", "model_of", "problem_of"]
