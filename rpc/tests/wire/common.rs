use nfsload_rpc::xdr::Encoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The bytes of 32-bit words written in hexadecimal.
pub(crate) fn hex(words: &str) -> Vec<u8> {
    let bytes = |word| u32::from_str_radix(word, 16).unwrap().to_be_bytes();
    words.split_whitespace().flat_map(bytes).collect()
}

pub(crate) fn encoded(encode: impl FnOnce(&mut Encoder<'_>)) -> Vec<u8> {
    let mut buffer = [0xff; 1024];
    let mut out = Encoder::new(&mut buffer);
    encode(&mut out);
    let len = out.position();
    buffer[..len].to_vec()
}

pub(crate) fn seeded() -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1813);
    ProptestConfig { rng_seed, cases: 2000, failure_persistence: None, ..Default::default() }
}

/// Mostly small words, since a decoder gives up on anything else at once, and cut anywhere.
pub(crate) fn garbage() -> impl Strategy<Value = Vec<u8>> {
    let word = prop_oneof![12 => 0..2u32, 3 => 0..70u32, 1 => any::<u32>(), 1 => Just(u32::MAX)];
    (vec(word, 0..80), 0..4usize).prop_map(|(words, cut)| {
        let mut bytes: Vec<u8> = words.into_iter().flat_map(u32::to_be_bytes).collect();
        bytes.truncate(bytes.len().saturating_sub(cut));
        bytes
    })
}
