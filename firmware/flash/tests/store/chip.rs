//! Flash that enforces the rules of a real chip, and can lose power.

use keyfold_flash::{Error, Flash, Geometry, Store};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

/// What a cut leaves of the write or erasure under way.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cut {
    /// The bytes before it are done, and the others untouched.
    Clean,
    /// As that, with some bits of the byte at the cut.
    Bits,
    /// Some bits of every byte that is left.
    Noise,
}

#[derive(Clone)]
pub(crate) struct Chip {
    pub(crate) bytes: Vec<u8>,
    written: Vec<bool>,
    page: usize,
    unit: usize,
    pub(crate) erasures: Vec<u32>,
    /// The bytes written or erased so far.
    pub(crate) work: usize,
    /// The value of `work` at which the power fails.
    pub(crate) cut: Option<(usize, Cut)>,
}

impl Chip {
    pub(crate) fn new(size: usize, page: usize, unit: usize) -> Self {
        let (bytes, written) = (vec![0xff; size], vec![false; size]);
        Self { bytes, written, page, unit, erasures: vec![0; size / page], work: 0, cut: None }
    }

    pub(crate) fn geometry(&self) -> Geometry {
        Geometry::new(self.bytes.len() as u32, self.page as u32, self.unit as u32).unwrap()
    }

    pub(crate) fn open(&mut self) -> Result<Store<&mut Self>, Error> {
        let geometry = self.geometry();
        Store::open(self, geometry)
    }

    fn change(&mut self, at: usize, to: &[u8], is_write: bool) -> Result<(), Error> {
        for (i, wanted) in to.iter().enumerate() {
            if let Some((_, cut)) = self.cut.filter(|(work, _)| *work == self.work) {
                let spoiled = match cut {
                    Cut::Clean => 0,
                    Cut::Bits => 1,
                    Cut::Noise => to.len() - i,
                };
                let mut rng = ChaCha8Rng::seed_from_u64(self.work as u64);
                for (place, wanted) in (at + i..).zip(&to[i..i + spoiled]) {
                    self.bytes[place] ^= (self.bytes[place] ^ wanted) & rng.next_u32() as u8;
                    self.written[place] |= self.bytes[place] != 0xff;
                }
                return Err(Error::Device);
            }
            self.bytes[at + i] = *wanted;
            // A write that was cut before it changed a bit has left nothing to avoid.
            self.written[at + i] = is_write && *wanted != 0xff;
            self.work += 1;
        }
        self.written[at..at + to.len()].fill(is_write);
        Ok(())
    }
}

impl Flash for &mut Chip {
    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        let at = offset as usize;
        assert!(at.is_multiple_of(self.unit) && bytes.len().is_multiple_of(self.unit));
        assert!(!self.written[at..at + bytes.len()].contains(&true), "{at} is written twice");
        self.change(at, bytes, true)
    }

    fn erase(&mut self, offset: u32) -> Result<(), Error> {
        let at = offset as usize;
        assert!(at.is_multiple_of(self.page));
        self.erasures[at / self.page] += 1;
        self.change(at, &vec![0xff; self.page], false)
    }
}
