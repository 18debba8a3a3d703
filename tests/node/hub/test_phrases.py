import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, pages
from tests.support.phone import Phone
from tests.support.routes import PAGE_FILES


def phrases(language):
    """Each phrase's forms, by its key."""
    lines = re.findall(r'^  "(.*?)": (.*)', PAGE_FILES[f"phrases/{language}.js"].decode(), re.MULTILINE)
    return {key: [json.loads(text) for text in re.findall(r'".*?"', rest)] for key, rest in lines}


@pytest.mark.parametrize("language", ["fr", "de"])
def test_every_phrase_is_in_every_language(language):
    english, other = phrases("en"), phrases(language)
    assert other.keys() == english.keys()
    for key, forms in other.items():
        assert len({frozenset(re.findall(r"{\w+}", text)) for text in (*forms, *english[key])}) == 1, key


@pytest.mark.parametrize("language", ["en", "fr", "de"])
def test_a_phrase_has_plurals_if_and_only_if_it_counts(language):
    for key, forms in phrases(language).items():
        assert len(forms) == (2 if "{count}" in forms[0] else 1), key


def test_every_phrase_that_the_page_uses_is_there():
    scripts = [content.decode() for path, content in PAGE_FILES.items() if path.endswith(".js")]
    used = {key for script in scripts for key in re.findall(r'\bt\("(.*?)"', script)}
    assert len(used) > 50
    assert used <= phrases("en").keys()


def test_a_count_takes_the_plural_of_the_readers_language(ana):
    url = Phone(ana).url.geturl()
    script = "import('/i18n.js').then(({t}) => [0, 1, 2].map((count) => t('members', {count})))"
    with chromium() as browser, pages(browser, "") as open_page:
        english, french = open_page(url, locale="en-GB"), open_page(url, locale="fr-CH")
        expect(french.locator("html")).to_have_attribute("lang", "fr")
        assert english.evaluate(script) == ["0 members", "1 member", "2 members"]
        assert french.evaluate(script) == ["0 membre", "1 membre", "2 membres"]
