"""How a result carries its model through a pickle."""

import pickle

from diagon_jax.model.model import Model
from diagon_jax.tracing.runtime import double_precision


class PicklableModel:
    """A model that may be pickled. One that Python cannot pickle or find again is left behind.

    Python pickles a function by its name, so what is found again may compute something else.
    """

    def __init__(
        self, content: Model | bytes | None = None, fingerprint: str | None = None
    ) -> None:
        self._content = content
        self._fingerprint = fingerprint  # of the model as it was first pickled, if that is known

    def __reduce__(self) -> tuple[type["PicklableModel"], tuple[bytes | None, str | None]]:
        content = self._content
        if not isinstance(content, Model):
            return PicklableModel, (content, self._fingerprint)
        try:
            pickled = pickle.dumps((content.predict, content.space.parameters, content.data))
        except (pickle.PicklingError, AttributeError, TypeError):
            return PicklableModel, (None, None)
        with double_precision():
            return PicklableModel, (pickled, self._fingerprint or content.fingerprint())

    def __deepcopy__(self, _: dict[int, object]) -> "PicklableModel":
        return self

    def get(self) -> Model | None:
        """Return the model, traced anew if it was pickled, or None if it was left behind."""
        if isinstance(self._content, bytes):
            try:
                self._content = Model(*pickle.loads(self._content))
            except (AttributeError, ImportError):
                return None
        return self._content

    def may_have_changed(self) -> bool:
        """Whether the model now traces to other operations than when it was pickled."""
        model = self.get()
        if model is None or self._fingerprint is None:
            return False
        return self._fingerprint != model.fingerprint()
