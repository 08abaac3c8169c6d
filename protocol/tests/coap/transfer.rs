//! The client's side of block-wise transfers.

use keyfold_protocol::coap::OptionNumber as N;
use keyfold_protocol::coap::*;

use crate::support::*;

/// Runs a transfer against a server that keeps nothing, and whose resource is at `version(step)`.
fn run(mut transfer: Transfer, version: fn(u8) -> u8) -> Result<Message, TransferError> {
    for step in 0..100 {
        let mut server = BlockServer::new(&BlockLimits::default());
        let resource = |_| content(&pattern(200, version(step)));
        let response = serve(&mut server, START, PEER, transfer.request(), resource);
        if let Some(whole) = transfer.handle(response)? {
            return Ok(whole);
        }
    }
    panic!("the transfer never ended");
}

fn transfer(method: Code, max_body: usize) -> Transfer {
    Transfer::new(request(method, b"body"), 64, max_body)
}

#[test]
fn a_changed_etag_restarts_a_read_but_not_for_ever() {
    let whole = run(transfer(Code::FETCH, 200), |step| step.min(2)).unwrap();
    assert_eq!(whole.payload, pattern(200, 2));
    assert_eq!(run(transfer(Code::FETCH, 200), |step| step), Err(TransferError::Changed));
}

#[test]
fn a_post_is_never_run_again() {
    assert_eq!(run(transfer(Code::POST, 200), |_| 0), Err(TransferError::Changed));
}

#[test]
fn a_response_past_the_cap_is_refused_whether_announced_or_not() {
    assert_eq!(run(transfer(Code::FETCH, 199), |_| 0), Err(TransferError::TooLarge(199)));
    assert_eq!(transfer(Code::FETCH, 3).handle(content(b"four")), Err(TransferError::TooLarge(3)));
}

#[test]
fn a_block_out_of_order_or_cut_short_ends_the_transfer() {
    let part = |number, len| with_block(content(&vec![0; len]), N::BLOCK2, block(number, true, 16));
    assert_eq!(transfer(Code::FETCH, 99).handle(part(1, 16)), Err(TransferError::WrongBlock));
    assert_eq!(transfer(Code::FETCH, 99).handle(part(0, 0)), Err(BlockError::PayloadSize.into()));
}

#[test]
fn a_refusal_in_the_middle_of_a_read_is_the_response() {
    let mut transfer = transfer(Code::FETCH, 99);
    let first = with_block(content(&[0; 16]), N::BLOCK2, block(0, true, 16));
    assert_eq!(transfer.handle(first), Ok(None));
    let refusal = Message::diagnostic(Code::FORBIDDEN, "not a member");
    assert_eq!(transfer.handle(refusal.clone()), Ok(Some(refusal)));
}

#[test]
fn an_upload_moves_to_the_servers_smaller_size() {
    for (code, number) in [(Code::CONTINUE, 4), (Code::REQUEST_ENTITY_TOO_LARGE, 0)] {
        let mut transfer = Transfer::new(request(Code::POST, &pattern(200, 0)), 64, 99);
        let reply = with_block(Message::new(code), N::BLOCK1, block(0, true, 16));
        assert_eq!(transfer.handle(reply), Ok(None));
        let next = transfer.request();
        assert_eq!(Block::read(&next.options, N::BLOCK1), Ok(Some(block(number, true, 16))));
        assert_eq!(next.payload, pattern(200, 0)[number as usize * 16..][..16]);
    }
}

#[test]
fn a_notification_is_completed_without_registering_again() {
    let registration = request(Code::GET, b"").with_observe(Observe::Register);
    let plan = ResponsePlan::of(&registration).unwrap().for_notifications();
    let notification = content(&pattern(200, 1)).with_sequence(9);
    let mut server = BlockServer::new(&BlockLimits::default());
    let mut response = server.respond(START, &PEER, &plan, notification, 64);
    let mut transfer = Transfer::for_notification(registration, 64, 200);
    let whole = loop {
        if let Some(whole) = transfer.handle(response).unwrap() {
            break whole;
        }
        assert_eq!(transfer.request().observe(), None);
        response = serve(&mut server, START, PEER, transfer.request(), |_| panic!("not kept"));
    };
    assert_eq!((whole.options.uint(N::OBSERVE), whole.payload), (Some(9), pattern(200, 1)));
}
