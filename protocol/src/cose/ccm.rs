//! AES-CCM, with the cipher set up once for each message. The `ccm` crate alone would have `aes`
//! choose its instructions and lay out its round keys anew for every block, which doubles the time.

use alloc::vec::Vec;
use core::marker::PhantomData;

use aes::cipher::{
    BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, InvalidLength,
    Key, KeyInit,
};
use ccm::aead::array::ArraySize;
use ccm::consts::U16;
use ccm::{NonceSize, TagSize};

use super::aead::{Cipher, Way};

/// `M` is the length of the tag, and `N` that of the nonce.
pub(super) struct Ccm<Aes: KeyInit, M, N>(Kept<Aes>, PhantomData<fn() -> (M, N)>);

impl<Aes: KeyInit, M, N> Ccm<Aes, M, N> {
    pub(super) fn new_from_slice(key: &[u8]) -> Result<Self, InvalidLength> {
        Ok(Self(Kept::new(key.try_into().map_err(|_| InvalidLength)?), PhantomData))
    }
}

#[cfg(not(keyfold_small))]
struct Kept<Aes>(Aes);

#[cfg(not(keyfold_small))]
impl<Aes: KeyInit> Kept<Aes> {
    fn new(key: &Key<Aes>) -> Self {
        Self(Aes::new(key))
    }

    fn cipher(&self) -> &Aes {
        &self.0
    }
}

/// The key alone: its schedule takes 352 bytes.
#[cfg(keyfold_small)]
struct Kept<Aes: KeyInit>(Key<Aes>);

#[cfg(keyfold_small)]
impl<Aes: KeyInit> Kept<Aes> {
    fn new(key: &Key<Aes>) -> Self {
        Self(key.clone())
    }

    fn cipher(&self) -> Aes {
        Aes::new(&self.0)
    }
}

#[cfg(keyfold_small)]
impl<Aes: KeyInit> Drop for Kept<Aes> {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(self.0.as_mut_slice());
    }
}

impl<Aes, M, N> Cipher for Ccm<Aes, M, N>
where
    Aes: KeyInit + BlockCipherEncrypt<BlockSize = U16> + Send + Sync,
    M: ArraySize + TagSize,
    N: ArraySize + NonceSize,
{
    fn apply(&self, way: Way, nonce: &[u8], aad: &[u8], buffer: &mut Vec<u8>) -> Option<()> {
        let mut outcome = None;
        self.0.cipher().encrypt_with_backend(Job {
            way,
            nonce,
            aad,
            buffer,
            outcome: &mut outcome,
            sizes: self.1,
        });
        outcome
    }
}

struct Job<'a, M, N> {
    way: Way,
    nonce: &'a [u8],
    aad: &'a [u8],
    buffer: &'a mut Vec<u8>,
    outcome: &'a mut Option<()>,
    sizes: PhantomData<fn() -> (M, N)>,
}

impl<M, N> BlockSizeUser for Job<'_, M, N> {
    type BlockSize = U16;
}

impl<M: ArraySize + TagSize, N: ArraySize + NonceSize> BlockCipherEncClosure for Job<'_, M, N> {
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, backend: &B) {
        let ccm = ccm::Ccm::<_, M, N>::from(SetUp(backend));
        *self.outcome = self.way.apply(&ccm, self.nonce, self.aad, self.buffer);
    }
}

/// A cipher whose backend is ready.
struct SetUp<'a, B>(&'a B);

impl<B> BlockSizeUser for SetUp<'_, B> {
    type BlockSize = U16;
}

impl<B: BlockCipherEncBackend<BlockSize = U16>> BlockCipherEncrypt for SetUp<'_, B> {
    fn encrypt_with_backend(&self, work: impl BlockCipherEncClosure<BlockSize = U16>) {
        work.call(self.0);
    }
}
