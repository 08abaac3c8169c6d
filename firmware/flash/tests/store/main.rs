//! The store, on a simulated chip.

#![cfg(test)]

mod chip;
mod wear;

use chip::{Chip, Cut};
use keyfold_flash::{Error, Geometry, MAX_VALUE_LEN, Store};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

const KEYS: u16 = 4;

/// The value of each key, empty if it has none.
type Content = Vec<Vec<u8>>;

fn content(chip: &mut Chip) -> Result<Content, Error> {
    let mut store = chip.open()?;
    (0..KEYS).map(|key| Ok(store.get(key)?.map_or(vec![], |value| value.to_vec()))).collect()
}

/// Values of several lengths, with removals, and some that look like erased flash.
fn changes(count: usize) -> Vec<(u16, Vec<u8>)> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut change = || {
        let [key, len, kind, _] = rng.next_u32().to_le_bytes();
        let mut value = vec![0xff; if kind % 6 == 0 { 0 } else { 1 + usize::from(len) % 27 }];
        if kind % 6 != 1 {
            rng.fill_bytes(&mut value);
        }
        (u16::from(key) % KEYS, value)
    };
    (0..count).map(|_| change()).collect()
}

/// Runs `action` with a cut at each of its bytes, in each way, and shows `check` what is left.
fn cut_at_every_byte(
    chip: &Chip,
    cuts: &[Cut],
    action: impl Fn(&mut Chip) -> Result<(), Error>,
    mut check: impl FnMut(&mut Chip),
) {
    let mut whole = chip.clone();
    action(&mut whole).unwrap();
    for (work, &cut) in (chip.work..whole.work).flat_map(|w| cuts.iter().map(move |c| (w, c))) {
        let mut chip = Chip::clone(chip);
        chip.cut = Some((work, cut));
        assert_eq!(action(&mut chip), Err(Error::Device));
        chip.cut = None;
        check(&mut chip);
    }
}

const CUTS: &[Cut] = &[Cut::Clean, Cut::Bits, Cut::Noise];

#[test]
fn a_cut_at_any_byte_leaves_the_old_value_or_the_new() {
    for (size, page, unit) in [(512, 128, 1), (512, 256, 4), (768, 128, 8), (1024, 512, 32)] {
        let mut chip = Chip::new(size, page, unit);
        let mut old = content(&mut chip).unwrap();
        for (key, value) in changes(40) {
            let mut new = old.clone();
            new[usize::from(key)].clone_from(&value);
            let set = |chip: &mut Chip| chip.open()?.set(key, &value);
            cut_at_every_byte(&chip, CUTS, set, |chip| {
                let left = content(chip).unwrap();
                assert!(left == old || left == new, "{left:?}");
                set(chip).unwrap();
                assert_eq!(content(chip).unwrap(), new);
            });
            set(&mut chip).unwrap();
            old = new;
        }
        assert!(chip.erasures.iter().all(|count| *count >= 3), "too few moves were tried");
    }
}

#[test]
fn a_second_cut_during_recovery_loses_nothing() {
    let mut chip = Chip::new(512, 256, 4);
    chip.open().unwrap().set(0, b"kept").unwrap();
    chip.open().unwrap().set(1, b"old").unwrap();
    let set = |value: &'static [u8]| move |chip: &mut Chip| chip.open()?.set(1, value);
    cut_at_every_byte(&chip, CUTS, set(b"new"), |chip| {
        let before = content(chip).unwrap();
        cut_at_every_byte(chip, &[Cut::Noise], set(b"newer"), |chip| {
            let left = content(chip).unwrap();
            assert!(left[0] == b"kept" && (left == before || left[1] == b"newer"), "{left:?}");
        });
    });
}

#[test]
fn a_store_goes_on_after_a_failed_write() {
    /// Fails one write, after carrying it out.
    struct Once<'a>(&'a mut Chip, usize);
    impl keyfold_flash::Flash for Once<'_> {
        fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
            self.0.read(offset, bytes)
        }
        fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
            self.0.write(offset, bytes)?;
            self.1 = self.1.wrapping_sub(1);
            if self.1 == 0 { Err(Error::Device) } else { Ok(()) }
        }
        fn erase(&mut self, offset: u32) -> Result<(), Error> {
            self.0.erase(offset)
        }
    }
    for failing in 1..100 {
        let mut chip = Chip::new(512, 128, 4);
        let geometry = chip.geometry();
        let mut store = Store::open(Once(&mut chip, failing), geometry).unwrap();
        let (mut model, mut failures) = (vec![vec![]; KEYS.into()], 0);
        for (key, value) in changes(40) {
            while store.set(key, &value).is_err() {
                failures += 1;
            }
            model[usize::from(key)] = value;
        }
        assert_eq!((failures, content(&mut chip).unwrap()), (1, model));
    }
}

#[test]
fn a_decayed_bit_never_brings_back_an_older_value() {
    let mut chip = Chip::new(512, 256, 4);
    for (key, value) in changes(25) {
        chip.open().unwrap().set(key, &value).unwrap();
    }
    let (whole, mut noticed) = (content(&mut chip).unwrap(), 0);
    for bit in 0..8 * chip.bytes.len() {
        let mut chip = chip.clone();
        chip.bytes[bit / 8] ^= 1 << (bit % 8);
        match content(&mut chip) {
            Ok(left) => assert!(left == whole || left.iter().all(Vec::is_empty), "bit {bit}"),
            Err(error) => {
                assert_eq!(error, Error::Damaged);
                noticed += 1;
                let geometry = chip.geometry();
                Store::format(&mut chip, geometry).unwrap().set(0, b"anew").unwrap();
                assert_eq!(content(&mut chip).unwrap().concat(), b"anew");
            }
        }
    }
    assert!(noticed > 1000);
}

#[test]
fn purging_erases_what_was_replaced() {
    let mut chip = Chip::new(512, 128, 4);
    let holds = |chip: &Chip, text: &[u8]| chip.bytes.windows(text.len()).any(|at| at == text);
    for (key, value) in [(0, &b"secret"[..]), (1, b"kept"), (0, b"")] {
        chip.open().unwrap().set(key, value).unwrap();
    }
    assert!(holds(&chip, b"secret"));
    let purge = |chip: &mut Chip| chip.open()?.purge();
    cut_at_every_byte(&chip, CUTS, purge, |chip| {
        assert_eq!(content(chip).unwrap().concat(), b"kept");
    });
    purge(&mut chip).unwrap();
    assert!(!holds(&chip, b"secret") && holds(&chip, b"kept"));
}

#[test]
fn what_changes_nothing_or_cannot_fit_writes_nothing() {
    let mut chip = Chip::new(512, 128, 4);
    chip.open().unwrap().set(0, &[1; 200]).unwrap();
    let work = chip.work;
    let mut store = chip.open().unwrap();
    assert_eq!((store.set(0, &[1; 200]), store.set(1, &[])), (Ok(()), Ok(())));
    assert_eq!(store.set(1, &[2; 17]), Err(Error::Full));
    assert_eq!(store.set(0, &[2; MAX_VALUE_LEN + 1]), Err(Error::Full));
    assert_eq!(chip.work, work);
    chip.open().unwrap().set(1, &[2; 16]).unwrap();
    chip.open().unwrap().set(0, &[3; 200]).unwrap();
}

#[test]
fn the_first_format_is_read_and_a_later_one_is_left_alone() {
    let mut chip = Chip::new(512, 128, 4);
    let bank = *b"K\x01\x07\x00\xb4\xfe\xf8\xff";
    let record = *b"\x02\x00\x02\x00\xfd\xff\xfd\xffon\xdd\xb3\xc9\x44\xff\xff\x00\xff\xff\xff";
    chip.bytes[256..][..28].copy_from_slice(&[&bank[..], &record].concat());
    assert_eq!(content(&mut chip).unwrap()[2], b"on");
    (chip.bytes[257], chip.bytes[261]) = (2, !2);
    assert_eq!(content(&mut chip), Err(Error::Version));
}

#[test]
fn foreign_content_counts_as_empty() {
    let mut chip = Chip::new(512, 128, 4);
    ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut chip.bytes);
    chip.open().unwrap().set(3, b"on").unwrap();
    assert_eq!(content(&mut chip).unwrap().concat(), b"on");
}

#[test]
fn impossible_geometries_are_refused() {
    let shapes = [(0, 0, 0), (4096, 0, 4), (4096, 4096, 4), (8192, 4096, 3), (8192, 4096, 64)];
    assert!(shapes.iter().all(|&(size, page, unit)| Geometry::new(size, page, unit).is_none()));
}
