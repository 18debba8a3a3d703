"""Invented messages."""

HERE = "<polygon>46,6 46,7 47,7 47,6 46,6</polygon>"
ELSEWHERE = "<circle>10,10 50</circle>"


def geocode(value, scheme="cell"):
    return f"<geocode><valueName>{scheme}</valueName><value>{value}</value></geocode>"


def info(headline="Storm", severity="Moderate", areas=(HERE,), more=""):
    return (
        f"<info>{more}<category>Met</category><event>storm</event><severity>{severity}</severity>"
        f"<headline>{headline}</headline>"
        + "".join(f"<area><areaDesc>somewhere</areaDesc>{one}</area>" for one in areas)
        + "</info>"
    )


def cap(number, *infos, type="Alert", cites=(), status="Actual", identifier=None, incidents=""):
    """A message's number is also the minute at which it was sent."""

    def sent(minute):
        return f"2020-01-01T00:{minute:02}:00-00:00"

    identifier = identifier or f"m{number}"
    references = " ".join(f"met,m{one},{sent(one)}" for one in cites)
    return (
        f'<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>{identifier}'
        f"</identifier><sender>met</sender><sent>{sent(number)}</sent><status>{status}</status>"
        f"<msgType>{type}</msgType><scope>Public</scope><references>{references}</references>"
        f"<incidents>{incidents}</incidents>{''.join(infos)}</alert>"
    )
