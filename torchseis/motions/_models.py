"""The stochastic models, by the names that a study file uses."""

from torchseis.motions._boore import Boore
from torchseis.motions._kanai_tajimi import KanaiTajimi
from torchseis.motions._model import MotionModel
from torchseis.motions._rezaeian import Rezaeian
from torchseis.motions._vlachos import Vlachos

MODELS: dict[str, type[MotionModel]] = {
    "kanai_tajimi": KanaiTajimi,
    "boore": Boore,
    "rezaeian": Rezaeian,
    "vlachos": Vlachos,
}
