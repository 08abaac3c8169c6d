//! Option checks, No-Response, Observe, Echo and discovery.

use keyfold_protocol::coap::OptionNumber as N;
use keyfold_protocol::coap::*;

use crate::support::*;

fn options(values: &[(N, &str)]) -> Options {
    let mut options = Options::default();
    values.iter().for_each(|(number, value)| options.add(*number, *value));
    options
}

fn get_with(values: &[(N, &str)]) -> Message {
    Message { options: options(values), ..Message::new(Code::GET) }
}

#[test]
fn a_bad_critical_option_is_named() {
    let check = |values| options(values).validate(&[N::OSCORE, N::URI_PATH, N::ACCEPT]);
    assert_eq!(check(&[(N::URI_PATH, "a"), (N::URI_PATH, ""), (N::OSCORE, "")]), Ok(()));
    assert_eq!(check(&[(N::IF_MATCH, "")]), Err(BadOption::Unrecognised(N::IF_MATCH)));
    assert_eq!(check(&[(N::ACCEPT, "abc")]), Err(BadOption::Length(N::ACCEPT)));
    let repeated = check(&[(N::OSCORE, ""), (N::OSCORE, "")]).unwrap_err();
    assert_eq!(repeated.response(), Message::diagnostic(Code::BAD_OPTION, "option 9 is repeated"));
}

#[test]
fn bad_elective_options_are_dropped() {
    let mut given = options(&[(N::OBSERVE, "long"), (N::ECHO, "a"), (N::ECHO, "b"), (N(2), "")]);
    assert_eq!(given.validate(&[]), Ok(()));
    assert_eq!(given, options(&[(N::ECHO, "a"), (N(2), "")]));
}

#[test]
fn no_response_declines_by_class() {
    let codes = [Code::CONTENT, Code::NOT_FOUND, Code::NOT_IMPLEMENTED];
    let declined = |value| codes.map(|code| get_with(&[(N::NO_RESPONSE, value)]).suppresses(code));
    assert_eq!(declined(""), [false; 3]);
    assert_eq!(declined("\x02"), [true, false, false]);
    assert_eq!(declined("\x18"), [false, true, true]);
}

#[test]
fn only_safe_methods_observe() {
    let asked = |method, action| request(method, b"").with_observe(action).observe();
    assert_eq!(asked(Code::GET, Observe::Register), Some(Observe::Register));
    assert_eq!(asked(Code::FETCH, Observe::Deregister), Some(Observe::Deregister));
    assert_eq!(asked(Code::POST, Observe::Register), None);
}

#[test]
fn notifications_are_ordered_across_the_wrap_and_after_a_silence() {
    let mut freshness = Freshness::default();
    let accepted =
        [0xff_fffe, 0xff_fffe, 1, 0xff_ffff, 0x80_0001].map(|n| freshness.accept(START, n));
    assert_eq!(accepted, [true, false, true, false, false]);
    assert!(!freshness.accept(secs(128), 0));
    assert!(freshness.accept(secs(129), 0));
}

#[test]
fn an_echo_value_holds_only_for_its_issuer_context_and_time() {
    let [echo, restarted] = [1, 2].map(|seed| Echo::new(secs(30), &mut rng(seed)));
    let repeated = Message { code: Code::GET, ..echo.challenge(secs(100), b"here") };
    let valid = [99, 100, 130, 131].map(|time| echo.verify(secs(time), b"here", &repeated));
    assert_eq!(valid, [false, true, true, false]);
    assert!(!echo.verify(secs(100), b"there", &repeated));
    assert!(!restarted.verify(secs(100), b"here", &repeated));

    let value = echo.issue(secs(100), b"here");
    for index in 0..value.len() {
        let mut flipped = value.clone();
        flipped[index] ^= 1;
        for forged in [&flipped, &value[..index]] {
            let mut request = Message::new(Code::GET);
            request.options.set(N::ECHO, forged);
            assert!(!echo.verify(secs(110), b"here", &request));
        }
    }
}

#[test]
fn discovery_filters_by_href_attribute_and_prefix() {
    const HALL: &str = r#"</g/a%20b>;rt="core.osc.gm lamp";ct=261;obs"#;
    const EDHOC: &str = r#"</edhoc>;rt="core.edhoc";title="a \"b\"""#;
    let links = [
        Link::new(&["g", "a b"])
            .attribute("rt", "core.osc.gm lamp")
            .attribute("ct", 261)
            .flag("obs"),
        Link::new(&["edhoc"]).attribute("rt", "core.edhoc").attribute("title", "a \"b\""),
    ];
    let both = format!("{HALL},{EDHOC}");
    for (filter, expected) in [
        ("", both.as_str()),
        ("rt=core.*", &both),
        ("rt=lamp", HALL),
        ("rt=core", ""),
        ("href=/g/*", HALL),
        ("href=/g/a b", HALL),
        ("obs", HALL),
        ("title=*", EDHOC),
        ("title=a", ""),
    ] {
        let response = Link::discover(&get_with(&[(N::URI_QUERY, filter)]), links.clone());
        assert_eq!(str::from_utf8(&response.payload), Ok(expected), "{filter}");
    }
}
