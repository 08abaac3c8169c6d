//! The erase cycles that docs/firmware.md states. tests/test_firmware.py holds the real lamp to
//! these sizes and counts of writes.

use crate::chip::Chip;

const PEERS: u16 = 32;
/// The values of the records: a peer, the terms of the membership, and its key with its lease.
const PEER: usize = 100;
const TERMS: usize = 240;
const KEY: usize = 128;

/// The erasures of the most worn page in a year, of 16 KiB in pages of 4 KiB.
fn cycles(boots_a_day: u32, rekeys_a_day: u32) -> u32 {
    let mut chip = Chip::new(16384, 4096, 4);
    let mut writes = 0_u32;
    let mut set = |store: &mut keyfold_flash::Store<&mut Chip>, key, len| {
        writes += 1;
        store.set(key, &writes.to_le_bytes().repeat(len / 4)).unwrap();
    };
    let mut store = chip.open().unwrap();
    set(&mut store, 0, TERMS);
    (0..PEERS).for_each(|peer| set(&mut store, 2 + peer, PEER));
    for day in 0..365 {
        for _ in 0..boots_a_day {
            store = chip.open().unwrap();
            // A new lease, and once more the key's remaining life.
            (0..2).for_each(|_| set(&mut store, 1, KEY));
        }
        // The key, and then its first lease.
        (0..2 * rekeys_a_day).for_each(|_| set(&mut store, 1, KEY));
        if day % 7 == 0 {
            let peer = 2 + (day / 7) as u16 % PEERS;
            set(&mut store, peer, 0);
            set(&mut store, peer, PEER);
        }
    }
    chip.erasures.into_iter().max().unwrap()
}

#[test]
fn fifteen_years_take_the_stated_erase_cycles() {
    assert_eq!(
        [cycles(1, 1), cycles(10, 1), cycles(0, 24)].map(|yearly| 15 * yearly),
        [795, 4185, 4560]
    );
}
