//! What stands for P-256 in a build without it.

use crate::Secret;

pub(super) type Point = [u8; 65];

pub(super) enum Private {}

impl Private {
    pub(super) fn new(_: &[u8; 32]) -> Option<(Self, Point)> {
        None
    }

    pub(super) fn sign(&self, _: &[u8]) -> Option<[u8; 64]> {
        match *self {}
    }

    pub(super) fn agree(&self, _: &Point) -> Option<Secret> {
        match *self {}
    }
}

pub(super) fn parse(_: &[u8]) -> Option<Point> {
    None
}

pub(super) fn verify(_: &Point, _: &[u8], _: &[u8; 64]) -> bool {
    false
}
