use alloc::vec;
use alloc::vec::Vec;

use zeroize::Zeroizing;

use crate::layout::{CRC_LEN, ERASED, Geometry, HEAD_LEN, Head, MAGIC, VERSION};
use crate::{Error, Flash, MAX_VALUE_LEN};

const KIND: u16 = u16::from_le_bytes([MAGIC, VERSION]);

type Value = Zeroizing<Vec<u8>>;

/// Values by 16-bit keys. It keeps no index, so its memory does not grow with them.
pub struct Store<F> {
    flash: F,
    geometry: Geometry,
    /// Where the bank in use begins.
    bank: u32,
    generation: u16,
    /// Where its last whole record ends.
    end: u32,
    /// False if what follows `end` may have been written to.
    can_append: bool,
    /// Known only of an erasure that was seen to finish: one that was cut short can read as blank.
    spare_is_erased: bool,
}

#[derive(Clone, Copy)]
struct Record {
    at: u32,
    head: Head,
}

impl<F: Flash> Store<F> {
    /// Checks every record. Flash that holds no store counts as empty.
    pub fn open(flash: F, geometry: Geometry) -> Result<Self, Error> {
        let mut store = Self::empty(flash, geometry);
        let heads = [store.bank_head(0)?, store.bank_head(geometry.bank)?];
        (store.bank, store.generation) = match heads {
            [None, None] => return Ok(store),
            [Some(first), Some(second)] if second == first.wrapping_add(1) => {
                (geometry.bank, second)
            }
            [Some(first), _] => (0, first),
            [None, Some(second)] => (geometry.bank, second),
        };
        store.find_end()?;
        if heads.iter().all(Option::is_some) {
            store.erase_spare()?;
        }
        Ok(store)
    }

    /// Erases everything, as is needed after [`Error::Damaged`].
    pub fn format(flash: F, geometry: Geometry) -> Result<Self, Error> {
        let mut store = Self::empty(flash, geometry);
        // The older bank goes first, or a cut would bring it back.
        if let [Some(first), Some(second)] = [store.head(0)?, store.head(geometry.bank)?]
            && second.1 == first.1.wrapping_add(1)
        {
            store.bank = geometry.bank;
        }
        store.erase_spare()?;
        store.bank = store.spare();
        store.end = store.first();
        store.erase_spare()?;
        Ok(store)
    }

    pub fn get(&mut self, key: u16) -> Result<Option<Value>, Error> {
        let (mut newest, mut at) = (None, self.first());
        while let Some(record) = self.next(&mut at)? {
            if record.head.0 == key {
                newest = Some(record);
            }
        }
        newest.filter(|record| record.head.1 > 0).map(|record| self.value(record)).transpose()
    }

    /// Replaces a value, or with an empty one removes it. It is durable on return, and a cut leaves
    /// the old value or the new. Nothing is written if nothing changes.
    pub fn set(&mut self, key: u16, value: &[u8]) -> Result<(), Error> {
        if value.len() > MAX_VALUE_LEN {
            return Err(Error::Full);
        }
        // After a failed write, the flash may hold more than `get` knows.
        if self.can_append && self.get(key)?.as_ref().map_or(&[][..], |old| old) == value {
            return Ok(());
        }
        let fits = self.end + self.geometry.record_len(value.len()) <= self.limit();
        if !(self.can_append && fits) {
            return self.move_bank(Some((key, value)));
        }
        self.can_append = false;
        self.end = self.append(self.end, key, value)?;
        self.can_append = true;
        Ok(())
    }

    /// Erases the values that were replaced or removed, which otherwise stay until the bank is full.
    pub fn purge(&mut self) -> Result<(), Error> {
        self.move_bank(None)
    }

    fn empty(flash: F, geometry: Geometry) -> Self {
        let end = geometry.head_len();
        Self {
            flash,
            geometry,
            bank: 0,
            generation: 0,
            end,
            can_append: false,
            spare_is_erased: false,
        }
    }

    /// The generation of a bank that is complete.
    fn bank_head(&mut self, bank: u32) -> Result<Option<u16>, Error> {
        match self.head(bank)? {
            Some(Head(KIND, generation)) => Ok(Some(generation)),
            Some(Head(kind, _)) if kind as u8 == MAGIC => Err(Error::Version),
            _ => Ok(None),
        }
    }

    fn find_end(&mut self) -> Result<(), Error> {
        self.end = self.first();
        // How far a write that was cut short can have reached.
        let reach = loop {
            let (at, body) = (self.end, self.end + self.geometry.head_len());
            let head = if body <= self.limit() { self.head(at)? } else { None };
            let Some(head) = head else { break body };
            let len = usize::from(head.1);
            if len > MAX_VALUE_LEN || at + self.geometry.record_len(len) > self.limit() {
                return Err(Error::Damaged);
            }
            match self.value(Record { at, head }) {
                Ok(_) => self.end += self.geometry.record_len(len),
                Err(Error::Damaged) => break at + self.geometry.commit_at(len),
                Err(error) => return Err(error),
            }
            // Without its last part, a record may be too weakly written to read the same next time.
            if self.is_blank(at + self.geometry.commit_at(len), self.limit())? {
                self.end = at;
                return Ok(());
            }
        };
        if !self.is_blank(reach, self.limit())? {
            return Err(Error::Damaged);
        }
        self.can_append = self.is_blank(self.end, reach.min(self.limit()))?;
        Ok(())
    }

    /// Copies the live records to the spare bank, with one change, and makes that the bank in use.
    fn move_bank(&mut self, change: Option<(u16, &[u8])>) -> Result<(), Error> {
        let (changed, value) = change.map_or((None, &[][..]), |(key, value)| (Some(key), value));
        let mut needed = self.geometry.head_len();
        let mut at = self.first();
        while let Some(record) = self.next_live(&mut at, changed)? {
            needed += self.geometry.record_len(record.head.1.into());
        }
        if !value.is_empty() {
            needed += self.geometry.record_len(value.len());
        }
        if needed > self.geometry.bank {
            return Err(Error::Full);
        }
        if !self.spare_is_erased {
            self.erase_spare()?;
        }
        // After a failure from here on, the spare may be complete, and would hide what is appended.
        (self.spare_is_erased, self.can_append) = (false, false);
        let (mut at, mut end) = (self.first(), self.spare() + self.geometry.head_len());
        while let Some(record) = self.next_live(&mut at, changed)? {
            let value = self.value(record)?;
            end = self.append(end, record.head.0, &value)?;
        }
        if let Some(key) = changed.filter(|_| !value.is_empty()) {
            end = self.append(end, key, value)?;
        }
        let generation = self.generation.wrapping_add(1);
        self.write(self.spare(), &Head(KIND, generation).encode(), &[])?;
        (self.bank, self.generation, self.end, self.can_append) =
            (self.spare(), generation, end, true);
        self.erase_spare()
    }

    /// The next record that has a value, is the newest of its key, and is not of the key `except`.
    fn next_live(&mut self, at: &mut u32, except: Option<u16>) -> Result<Option<Record>, Error> {
        while let Some(record) = self.next(at)? {
            let Head(key, len) = record.head;
            let (mut live, mut rest) = (len > 0 && Some(key) != except, *at);
            while live && let Some(later) = self.next(&mut rest)? {
                live = later.head.0 != key;
            }
            if live {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn next(&mut self, at: &mut u32) -> Result<Option<Record>, Error> {
        if *at >= self.end {
            return Ok(None);
        }
        let record = Record { at: *at, head: self.head(*at)?.ok_or(Error::Damaged)? };
        *at += self.geometry.record_len(record.head.1.into());
        Ok(Some(record))
    }

    fn head(&mut self, at: u32) -> Result<Option<Head>, Error> {
        let mut bytes = [0; HEAD_LEN];
        self.flash.read(at, &mut bytes)?;
        Ok(Head::decode(bytes))
    }

    fn value(&mut self, Record { at, head }: Record) -> Result<Value, Error> {
        let len = usize::from(head.1);
        let mut bytes = Zeroizing::new(vec![0; len + CRC_LEN]);
        self.flash.read(at + self.geometry.head_len(), &mut bytes)?;
        if bytes[len..] != head.checksum(&bytes[..len]) {
            return Err(Error::Damaged);
        }
        bytes.truncate(len);
        Ok(bytes)
    }

    /// Returns where the record ends.
    fn append(&mut self, at: u32, key: u16, value: &[u8]) -> Result<u32, Error> {
        let head = Head(key, value.len() as u16);
        let body = self.write(at, &head.encode(), &[])?;
        let commit = self.write(body, value, &head.checksum(value))?;
        self.write(commit, &[0], &[])
    }

    /// Writes two strings as one part, and returns where it ends.
    fn write(&mut self, at: u32, first: &[u8], second: &[u8]) -> Result<u32, Error> {
        let len = self.geometry.padded(first.len() + second.len());
        let mut part = Zeroizing::new(vec![ERASED; len as usize]);
        part.iter_mut().zip(first.iter().chain(second)).for_each(|(to, from)| *to = *from);
        self.flash.write(at, &part)?;
        Ok(at + len)
    }

    fn is_blank(&mut self, from: u32, to: u32) -> Result<bool, Error> {
        let mut chunk = [0; 32];
        for at in (from..to).step_by(chunk.len()) {
            let chunk = &mut chunk[..(to - at).min(32) as usize];
            self.flash.read(at, chunk)?;
            if chunk.iter().any(|byte| *byte != ERASED) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The page with the head goes first, so that a bank is whole or else no bank.
    fn erase_spare(&mut self) -> Result<(), Error> {
        for page in 0..self.geometry.bank / self.geometry.page {
            self.flash.erase(self.spare() + page * self.geometry.page)?;
        }
        self.spare_is_erased = true;
        Ok(())
    }

    fn first(&self) -> u32 {
        self.bank + self.geometry.head_len()
    }

    fn limit(&self) -> u32 {
        self.bank + self.geometry.bank
    }

    fn spare(&self) -> u32 {
        self.geometry.bank - self.bank
    }
}
