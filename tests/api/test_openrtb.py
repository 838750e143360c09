import gzip
import json

import pytest

EAGER = {"goal": 1000, "pacing": "asap"}


@pytest.fixture
def http(site):
    return site.worker()


def imp(*ids, id_="1", tagid=None, **terms):
    deals = [{"id": deal, "guar": 1} | terms for deal in ids]
    return {"id": id_, "tagid": tagid, "banner": {"w": 300, "h": 250}, "pmp": {"deals": deals}}


def post(http, *imps, id_="r1", query=None, **fields):
    return http.post("/openrtb", json={"id": id_, "imp": imps, **fields}, params=query)


def bids(response):
    assert response.status_code in (200, 204), response.headers
    seats = response.json()["seatbid"] if response.status_code == 200 else []
    return [bid | {"seat": seat.get("seat")} for seat in seats for bid in seat["bid"]]


def test_a_guaranteed_deal_gets_a_bid_which_counts_once_however_often_it_is_retried(http):
    http.book("007", cpm=5.5, **EAGER)
    response = post(http, imp("007", "unknown", id_="top"), ext={"new": [1]}, tmax=100)
    (bid,) = bids(response)
    assert (response.json()["id"], response.json()["cur"]) == ("r1", "USD")
    assert (bid["impid"], bid["dealid"], bid["price"]) == ("top", "007", 5.5)
    assert response.headers["x-openrtb-version"] == "2.6"
    assert post(http, imp("007", "unknown", id_="top")).json() == response.json()
    assert http.delivered("007") == 1


def test_without_a_guaranteed_deal_there_is_no_bid(http):
    http.book("a", **EAGER)
    for one in (imp("a", guar=0), imp("a", guar=None), imp("other"), {"id": "1"}):
        response = post(http, one)
        assert (response.status_code, response.content) == (204, b"")
        assert response.headers["x-openrtb-version"] == "2.6"
    assert http.delivered("a") == 0


def test_a_test_request_gets_its_bid_and_counts_nothing(http):
    http.book("a", **EAGER)
    assert [bid["dealid"] for bid in bids(post(http, imp("a"), test=1))] == ["a"]
    assert http.delivered("a") == 0


def test_device_geo_and_site_are_targeted_and_identifiers_are_not_kept(site, http):
    targeting = "geo = usa and device = tablet and site = news.example and cat = iab12"
    http.book("a", targeting=targeting, **EAGER)
    device = {"devicetype": 5, "ip": "192.0.2.7", "ifa": "an-ifa", "geo": {"country": "USA"}}
    page = {"domain": "News.example", "cat": ["IAB1", "IAB12"], "page": "https://x.example/me"}
    assert bids(post(http, imp("a"), device=device, site=page, user={"id": "someone"}))
    assert not bids(post(http, imp("a"), id_="r2", device=device | {"devicetype": 2}, site=page))
    assert not bids(post(http, imp("a"), id_="r3", device={"geo": "odd", "os": {}}, site=page))
    site.catch_up()
    site.planner()
    http.replan()
    assert set(http.ok("GET", "/attributes")) == {"geo", "device", "devicetype", "site", "cat"}


def test_a_bid_is_never_one_that_the_exchange_must_refuse(http):
    http.book("priced", cpm=4, **EAGER)
    http.book("unpriced", **EAGER)
    cases = [
        (imp("priced", bidfloor=3), {}, (4, None)),
        (imp("priced", bidfloor=5), {}, None),
        (imp("priced", bidfloor=3.5, at=3), {}, (3.5, None)),
        (imp("unpriced", bidfloor=2), {}, (2, None)),
        (imp("priced", bidfloor=3, bidfloorcur="EUR"), {}, None),
        (imp("priced", bidfloor=3, bidfloorcur="EUR"), {"query": {"currency": "eur"}}, (4, None)),
        (imp("priced"), {"cur": ["EUR"]}, None),
        (imp("priced"), {"cur": ["EUR", "USD"]}, (4, None)),
        (imp("priced", wseat=["s1", "s2"]), {}, (4, "s1")),
        (imp("priced", wseat=["s1", "s2"]), {"bseat": ["s1"]}, (4, "s2")),
        (imp("priced", wseat=["s1"]), {"wseat": ["s2"]}, None),
        (imp("priced", wseat=["s1"]), {"query": {"seat": "mine"}}, None),
        (imp("priced"), {"query": {"seat": "mine"}}, (4, "mine")),
    ]
    for at, (one, fields, expected) in enumerate(cases):
        got = [(bid["price"], bid["seat"]) for bid in bids(post(http, one, id_=at, **fields))]
        assert got == ([expected] if expected else []), (one, fields)
    assert http.delivered("priced") + http.delivered("unpriced") == 8


@pytest.mark.parametrize("tags", [(None,) * 4, ("top", "side", "side", "foot")])
def test_a_page_holds_no_contract_twice_and_no_two_of_a_category(http, tags):
    for id_, category in (("coke", "cola"), ("pepsi", "cola"), ("car", None)):
        http.book(id_, category=category, **EAGER)
    imps = [imp("coke", "pepsi", "car", id_=at, tagid=tag) for at, tag in enumerate(tags)]
    pages = [bids(post(http, *imps, id_=f"r{number}")) for number in range(20)]
    for page in pages:
        assert sorted(bid["dealid"] for bid in page) in (["car", "coke"], ["car", "pepsi"])
        assert len({bid["impid"] for bid in page}) == len({bid["id"] for bid in page}) == 2
    assert bids(post(http, *imps, id_="r0")) == pages[0]
    assert sum(map(http.delivered, ("coke", "pepsi", "car"))) == 40


def test_the_user_id_is_capped_unless_it_may_not_be_used(http):
    http.book("a", frequency_cap="2/day", **EAGER)
    seen = [bool(bids(post(http, imp("a"), id_=at, user={"id": "u"}))) for at in range(3)]
    assert seen == [True, True, False]
    assert not bids(post(http, imp("a"), id_="lmt", user={"id": "v"}, device={"lmt": 1}))
    assert not bids(post(http, imp("a"), id_="child", user={"id": "v"}, regs={"coppa": 1}))
    assert bids(post(http, imp("a"), id_="buyer", user={"buyeruid": "v"}))


def test_counting_on_render_the_billing_notice_counts_once(site):
    http = site.worker(count_on="render")
    http.book("a", **EAGER)
    (bid,) = bids(post(http, imp("a")))
    assert (http.delivered("a"), bid["exp"]) == (0, 900)
    assert bid["burl"].startswith(f"http://127.0.0.1:{http.port}/beacon?token=")
    assert [http.get(bid["burl"]).status_code, http.post(bid["burl"]).status_code] == [204, 204]
    assert http.delivered("a") == 1
    assert "burl" not in bids(post(http, imp("a"), id_="r2", test=1))[0]


def test_a_malformed_request_gets_an_empty_400_and_counts_nothing(http):
    http.book("a", **EAGER)
    bodies = {
        "body": b"{",
        "id": {"imp": [imp("a")]},
        "imp": {"id": "r", "imp": [imp("a"), imp("a")]},
        "imp.1.pmp.deals.0.bidfloor": {"id": "r", "imp": [imp("a"), imp("a", id_=2, bidfloor="é")]},
    }
    for field, body in bodies.items():
        content = body if isinstance(body, bytes) else json.dumps(body)
        response = http.post("/openrtb", content=content)
        assert (response.status_code, response.content) == (400, b"")
        assert response.headers["x-shale-error"].startswith(f"{field}: ")
    assert http.delivered("a") == 0


def test_a_gzipped_request_is_read_up_to_the_limit(http):
    http.book("a", **EAGER)
    body = json.dumps({"id": "r", "imp": [imp("a")]}).encode()
    statuses = [
        http.post("/openrtb", content=content, headers={"content-encoding": "gzip"}).status_code
        for content in (gzip.compress(body), body, gzip.compress(body + b" " * 2**20))
    ]
    assert statuses == [200, 400, 400]


def test_an_exchange_needs_the_serving_token_and_no_more(site):
    http = site.worker(admin_token="a" * 32, serve_token="s" * 32)
    assert post(http, imp("a")).status_code == 401
    http.headers["authorization"] = "Bearer " + "s" * 32
    assert post(http, imp("a")).status_code == 204
