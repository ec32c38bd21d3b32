"""The core says what is wrong, and gives it a kind. What to do about it is worded here."""

from .._arm.record import ArmData
from .._errors import ModelError
from .._input import axes

NORMALIZE = "normalize=True"
ADVICE = {
    "row_sum": f" ({NORMALIZE} rescales rows)",
    "empty_row": "; a state that stays where it is needs a 1 on the diagonal",
    "transposed": " instead: transpose it",
    "infinite_reward": ". To forbid an action, use can_act or can_rest",
}


def advise(error: ModelError, arm: ArmData) -> None:
    if error.arm and " is nan" in str(error):
        error.args = (f"{error} (a null in a table is read as nan)",)
    if error._kind in ADVICE:
        other_axes = (
            ""
            if arm.origin is None or error._kind == "infinite_reward"
            else axes.advice(*arm.origin)
        )
        advice = ADVICE[error._kind]
        if arm.multi:
            advice = advice.replace("can_act or can_rest", "allowed")
        error.args = (f"{error}{advice}{other_axes}",)
