"""Setting the Filter dock up for a task."""

from typing import Any

from ...recipe import Recipe, settings_of
from ...tasks import Task, suggest_recipe
from ..session.background.errors import notify
from ..session.results.live_filter import LiveFilter


class TaskRunner:
    """Works out a task's recipe in the background, takes it over, and builds if need be."""

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self._queue = live.session.background.new_queue()
        self._kind_before: dict[Any, str] = {}  # the user's choice, where a task overruled it
        live.session.trees.tree_changed.connect(self._queue.cancel)

    def start(self, task: Task) -> None:
        session, options = self._session, self._session.options
        if options is None:
            return
        try:
            inputs = options.snapshot()
        except ValueError as error:
            notify(error)
            return
        frame, kind = inputs.source.frame_in_view(session.viewer), options.settings.kind
        if kind == "min":
            kind = self._kind_before.get(options.layer.unique_id, kind)

        def job(_: object) -> Recipe:
            image = inputs.load(frame)
            return suggest_recipe(image, task.name, kind=kind, spacing=inputs.source.spacing)

        def done(recipe: Recipe) -> None:
            self._kind_before.pop(options.layer.unique_id, None)
            if recipe.kind != kind:
                self._kind_before[options.layer.unique_id] = kind
            build, filtering = settings_of(recipe)
            taken = "kind", "smooth", "flatten", "mask", "mask_radius"
            session.set_settings(**{name: getattr(build, name) for name in taken})

            def apply() -> None:
                self._live.update(fit_contrast=recipe.rule == "subtractive", **vars(filtering))

            if session.built and not session.stale:
                apply()
            else:
                session.build(then=apply)

        self._queue.submit(job, done)
