use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const LIMIT_BYTES: u64 = 1 << 20;

fn at<'a>(directory: &'a Handle, name: &'a str) -> DirOp<'a> {
    DirOp { directory, name: name.as_bytes() }
}

fn fresh() -> (Memory, Handle) {
    let fs = Memory::new(LIMIT_BYTES, 7);
    let root = fs.mount(b"/").unwrap();
    (fs, root)
}

fn make(fs: &mut Memory, dirop: DirOp<'_>, new: New<'_>) -> Outcome<Handle> {
    fs.create(dirop, new, &Sattr::default(), Owner::default()).map(|object| object.handle)
}

fn contents(fs: &Memory, file: &Handle, offset: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    let (count, eof) = fs.readable(file, offset, 1 << 20).unwrap();
    fs.read(file, offset, count, &mut Output::new(&mut bytes));
    assert!(eof);
    bytes
}

fn entries(fs: &Memory, directory: &Handle, cookie: u64) -> Vec<(String, u64, Object)> {
    let mut found = Vec::new();
    let eof = fs.list(directory, cookie, &mut |entry| {
        found.push((String::from_utf8_lossy(entry.name).into(), entry.cookie, entry.object));
        true
    });
    assert_eq!(eof, Ok(true));
    found
}

#[test]
fn a_file_lives_until_its_last_name_goes() {
    let (mut fs, root) = fresh();
    let file = make(&mut fs, at(&root, "a"), New::File).unwrap();
    fs.link(&file, at(&root, "b")).unwrap();
    assert_eq!(fs.attributes(&file).unwrap().links, 2);
    fs.remove(at(&root, "a")).unwrap();
    assert_eq!(fs.lookup(at(&root, "b")).unwrap().handle, file);
    fs.remove(at(&root, "b")).unwrap();
    make(&mut fs, at(&root, "a"), New::File).unwrap();
    assert_eq!(fs.attributes(&file), Err(Status::STALE));
    assert_eq!(fs.attributes(&file[..31]), Err(Status::BADHANDLE));
    assert_eq!(Memory::new(LIMIT_BYTES, 8).attributes(&root), Err(Status::STALE));
}

#[test]
fn each_way_to_create_treats_an_existing_name_its_own_way() {
    let (mut fs, root) = fresh();
    let dirop = at(&root, "a");
    let file = make(&mut fs, dirop, New::ExclusiveFile(1)).unwrap();
    assert_eq!(make(&mut fs, dirop, New::ExclusiveFile(1)), Ok(file));
    assert_eq!(make(&mut fs, dirop, New::File), Ok(file));
    for new in [New::ExclusiveFile(2), New::GuardedFile, New::Directory] {
        assert_eq!(make(&mut fs, dirop, new), Err(Status::EXIST));
    }
    assert_eq!(make(&mut fs, at(&root, ".."), New::File), Err(Status::EXIST));
    assert_eq!(make(&mut fs, at(&root, "a/b"), New::File), Err(Status::ACCES));
    assert_eq!(make(&mut fs, at(&root, &"x".repeat(256)), New::File), Err(Status::NAMETOOLONG));
    assert_eq!(make(&mut fs, at(&file, "b"), New::File), Err(Status::NOTDIR));
}

#[test]
fn rename_replaces_only_like_with_like() {
    let (mut fs, root) = fresh();
    let [full, empty] =
        ["full", "empty"].map(|n| make(&mut fs, at(&root, n), New::Directory).unwrap());
    let inner = make(&mut fs, at(&full, "inner"), New::Directory).unwrap();
    let [a, b] = ["a", "b"].map(|name| make(&mut fs, at(&root, name), New::File).unwrap());
    for (from, to) in [("a", "empty"), ("empty", "a"), ("empty", "full")] {
        assert_eq!(fs.rename(at(&root, from), at(&root, to)), Err(Status::EXIST));
    }
    assert_eq!(fs.rename(at(&root, "full"), at(&inner, "loop")), Err(Status::INVAL));
    fs.rename(at(&root, "a"), at(&root, "b")).unwrap();
    fs.rename(at(&full, "inner"), at(&root, "empty")).unwrap();
    assert_eq!([b, empty].map(|gone| fs.attributes(&gone)), [Err(Status::STALE); 2]);
    assert_eq!(fs.lookup(at(&inner, "..")).unwrap().handle, root);
    fs.link(&a, at(&root, "twin")).unwrap();
    fs.rename(at(&root, "b"), at(&root, "twin")).unwrap();
    assert_eq!(fs.lookup(at(&root, "b")).unwrap().handle, a);
}

#[test]
fn a_listing_resumes_after_a_name_that_was_removed() {
    let (mut fs, root) = fresh();
    for name in ["c", "a", "b"] {
        make(&mut fs, at(&root, name), New::File).unwrap();
    }
    let (name, cookie, _) = entries(&fs, &root, 0).remove(3);
    fs.remove(at(&root, &name)).unwrap();
    let rest: Vec<_> = entries(&fs, &root, cookie).into_iter().map(|entry| entry.0).collect();
    assert_eq!((&*name, rest), ("a", vec!["b".to_owned()]));
    assert_eq!(fs.list(&root, u64::MAX, &mut |_| true), Err(Status::BAD_COOKIE));
}

#[test]
fn holes_are_free_but_data_inodes_and_names_are_not() {
    let (mut fs, root) = fresh();
    let file = make(&mut fs, at(&root, "a"), New::File).unwrap();
    let free_bytes = fs.space().free_bytes;
    fs.write(&file, 1 << 50, 1, b"x").unwrap();
    assert_eq!(fs.space().free_bytes, free_bytes - 4096);
    assert_eq!(contents(&fs, &file, (1 << 50) - 2), b"\0\0x");
    assert_eq!(fs.write(&file, u64::MAX, 1, b"x"), Err(Status::FBIG));
    assert_eq!(fs.write(&file, 0, 1 << 20, &[1; 1 << 20]), Err(Status::NOSPC));
    let promised = fs.space().free_files;
    let failure = (0..2 * promised).find_map(|n| {
        make(&mut fs, at(&root, &n.to_string()), New::File)
            .err()
            .map(|status| (n >= promised, status))
    });
    assert_eq!(failure, Some((true, Status::NOSPC)));
    let failure = (0..9).find_map(|n| fs.link(&file, at(&root, &format!("l{n}"))).err());
    assert_eq!(failure, Some(Status::NOSPC));
}

/// Removes all that is below `directory`, checking each count of links on the way.
fn check_and_empty(fs: &mut Memory, directory: &Handle) {
    let listed = entries(fs, directory, 2);
    let subdirectories = listed.iter().filter(|entry| entry.2.attributes.kind == Kind::Directory);
    assert_eq!(fs.attributes(directory).unwrap().links as usize, 2 + subdirectories.count());
    for (name, _, object) in listed {
        if object.attributes.kind == Kind::Directory {
            assert_eq!(&fs.lookup(at(&object.handle, "..")).unwrap().handle, directory);
            check_and_empty(fs, &object.handle);
            fs.remove_directory(at(directory, &name)).unwrap();
        } else {
            fs.remove(at(directory, &name)).unwrap();
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_file_behaves_as_a_vector_of_bytes(
        steps in vec((any::<bool>(), 0..20_000usize, 1..9000usize, 1..=255u8), 1..20)
    ) {
        let (mut fs, root) = fresh();
        let file = make(&mut fs, at(&root, "a"), New::File).unwrap();
        let mut model = Vec::new();
        for (is_write, offset, len, byte) in steps {
            if is_write {
                fs.write(&file, offset as u64, len as u32, &vec![byte; len]).unwrap();
                model.resize(model.len().max(offset + len), 0);
                model[offset..offset + len].fill(byte);
            } else {
                let resize = Sattr { size: Some(offset as u64), ..Sattr::default() };
                fs.set_attributes(&file, &resize).unwrap();
                model.resize(offset, 0);
            }
            prop_assert!(contents(&fs, &file, len as u64) == model[len.min(model.len())..]);
        }
    }

    #[test]
    fn no_sequence_of_calls_loses_an_inode_or_a_byte(
        steps in vec((0..9u8, 0..99usize, 0..99usize, 0..5usize, 0..5usize), 1..300)
    ) {
        const NAMES: [&str; 5] = ["a", "bb", "ccc", ".", ".."];
        let (mut fs, root) = fresh();
        let (empty, mut handles) = (fs.space(), vec![root]);
        for (action, first, second, first_name, second_name) in steps {
            let (first, second) = (handles[first % handles.len()], handles[second % handles.len()]);
            let (from, to) = (at(&first, NAMES[first_name]), at(&second, NAMES[second_name]));
            let before = fs.space();
            let outcome = match action {
                0 => make(&mut fs, from, New::File).map(|new| handles.push(new)),
                1 | 2 => make(&mut fs, from, New::Directory).map(|new| handles.push(new)),
                3 => fs.remove(from),
                4 => fs.remove_directory(from),
                5 => fs.link(&first, to),
                6 => fs.write(&first, 4000, 100, &[1; 100]),
                _ => fs.rename(from, to),
            };
            prop_assert!(outcome.is_ok() || fs.space() == before);
        }
        check_and_empty(&mut fs, &root);
        prop_assert_eq!(fs.space(), empty);
    }
}
