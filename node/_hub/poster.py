"""A zone's poster: one page to print, which needs no other file."""

from html import escape

import segno

from node._base.text import inert

_STYLE = """
@page { margin: 12mm }
body { font-family: system-ui, sans-serif; color: #111; background: #fff; text-align: center;
       max-width: 180mm; margin: auto; overflow-wrap: anywhere }
header { border-block: 3mm solid #b3141c; padding: 4mm }
header p { font-size: 20pt; font-weight: 700; color: #b3141c; margin: 0 }
h1 { font-size: 36pt; margin: 2mm 0 0 }
img { width: 115mm; max-width: 100% }
.steps { display: flex; gap: 6mm; text-align: left; font-size: 11pt }
.steps div { flex: 1 }
h2 { font-size: 15pt; margin: 0 }
footer { font: 8pt monospace; margin-top: 4mm }
"""
_WORDS = {
    "en": (
        "Scan to get alerts",
        "Join the site's Wi-Fi and scan the code. Keep the page open: a locked phone does not ring.",
        "If the browser warns about the certificate, choose to continue.",
    ),
    "fr": (
        "Scannez pour être alerté",
        "Rejoignez le Wi-Fi du site et scannez le code. Gardez la page ouverte : verrouillé, le téléphone ne "
        "sonne pas.",
        "Si le navigateur signale le certificat, choisissez de continuer.",
    ),
    "de": (
        "Scannen für Alarme",
        "Mit dem WLAN vor Ort verbinden und den Code scannen. Seite offen lassen: Ein gesperrtes Handy "
        "klingelt nicht.",
        "Warnt der Browser vor dem Zertifikat, wählen Sie „Fortfahren“.",
    ),
}


def page(zone: str, url: str, fingerprint: str | None) -> str:
    name, picture = escape(inert(zone)), segno.make_qr(url, error="Q").svg_data_uri(scale=10, light="#fff")
    steps = "".join(
        f'<div lang="{language}"><h2>{title}</h2><p>{how}</p>{f"<p>{warning}</p>" * bool(fingerprint)}</div>'
        for language, (title, how, warning) in _WORDS.items()
    )
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Tocsin: {name}</title>'
        f"<style>{_STYLE}</style><header><p>Alert · Alerte · Alarm</p><h1>{name}</h1></header>"
        f'<main><img alt="QR code" src="{escape(picture)}"><div class="steps">{steps}</div></main>'
        f"<footer><p>{escape(url)}</p>{f'<p>SHA-256 {fingerprint}</p>' * bool(fingerprint)}</footer></html>\n"
    )
