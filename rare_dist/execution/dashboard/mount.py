"""Adds our page to a running scheduler's dashboard. All use of Dask's dashboard internals is here."""

from typing import Any

from .board import Board

PAGE = "rare-events"


def mount(dask_scheduler: Any) -> str | None:
    """Runs on the scheduler. Returns the dashboard's URL prefix, or None if it has no dashboard."""
    site = dask_scheduler.http_application
    dashboards = [app for app in site.applications if hasattr(app, "app_paths")]
    if not dashboards:
        return None
    prefix = dashboards[0].prefix
    if Board.name not in dask_scheduler.plugins:
        from distributed.dashboard.core import BokehApplication
        from distributed.dashboard.scheduler import template_variables
        from tornado.ioloop import IOLoop

        variables = template_variables(dask_scheduler)  # Memoised: every page draws its menu from this.
        application = BokehApplication(
            {f"/{PAGE}": _fill}, dask_scheduler, prefix=prefix, template_variables=variables
        )
        site.add_application(application)
        application.initialize(IOLoop.current())
        application.start()
        if PAGE not in variables["pages"]:
            variables["pages"].insert(1, PAGE)
        dask_scheduler.add_plugin(Board(), name=Board.name)
    return prefix


def _fill(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
    from distributed.dashboard.components.scheduler import env

    from .page import Page

    page = Page(scheduler.plugins[Board.name], lambda: (len(scheduler.workers), scheduler.total_nthreads))
    document.template = env.get_template("simple.html")
    document.template_variables.update(variables)
    document.add_root(page.root)
    document.add_periodic_callback(page.refresh, 500)
