"""Every route of the API and of the hub, and every file of the page, with all the features attached."""

from node._app.features import features
from node._hub.routes import all_routes
from node._hub.static_files import page_files
from node._runtime.feature import hub_extensions_of, routes_of

API_ROUTES = routes_of(features())
HUB_ROUTES = all_routes(hub_extensions_of(features()))
PAGE_FILES = page_files(hub_extensions_of(features()))
