//! Layout 1, frozen: every offset, every packed bit, and the hashes. `docs/internals/format.md` says what may change, and how.
//!
//! Released programs rely on each number here. A field may be added in reserved room; nothing may move.

use std::mem::offset_of;

use memmap2::MmapMut;

use super::layout::*;
use super::shape::{Capacity, Shape};
use super::words::*;
use crate::Retirement;
use crate::segment::{DAEMON_BYTE, Fate, Segment};
use crate::sys::word::Bits;

/// The fields that the source gives a record, apart from its reserved room.
fn fields_of(record: &str) -> Vec<&'static str> {
    let (_, rest) = include_str!("layout.rs").split_once(&format!("struct {record} {{\n")).unwrap();
    let body = rest.lines().take_while(|line| *line != "}");
    body.filter_map(|line| Some(line.trim().strip_prefix("pub ")?.split_once(':')?.0)).collect()
}

macro_rules! records {
    ($($record:ident, $size:literal bytes: $($field:ident $offset:literal),*;)*) => {$(
        assert_eq!(fields_of(stringify!($record)), [$(stringify!($field)),*], "list every field, in order");
        assert_eq!(size_of::<$record>(), $size, stringify!($record));
        $(assert_eq!(offset_of!($record, $field), $offset, stringify!($record.$field));)*
    )*};
}

#[test]
fn every_field_is_where_it_was() {
    records! {
        Header, 65536 bytes:
            magic 0, version 8, required_features 16, optional_features 24, locks 32, arena_count 40, hash_key 48,
            retired 64, daemon 72, boot 104, succession 112,
            clients 128, rotor 136, deaths_written 144, deaths_read 152, indexing_clients 160,
            filled 192, marks_archived 200, marks_forgotten 208,
            arenas 512, bells 4608, deaths 8704;
        Arena, 64 bytes: node 0, first_seat 8, seats 16, bound 24, rotor 32;
        Bell, 64 bytes: rings 0;
        Process, 32 bytes: client 0, pid 8, pid_namespace 16, uid 24;
        DeathRecord, 768 bytes: stamp 0, fate 8, process 16, lock 64, session 320, command 576;
        Tally, 32 bytes: passages 0, waits 8, waited_nanos 16, timeouts 24;
        Lock, 896 bytes:
            control 0, marked 8, cleared 16, batch 24, never_open 32, seats 40, auto_patience 48, opened_at 56,
            tail 64, tickets 72, first_patient 80, last_patient 88,
            head 128, gate 136, served 144, switches 160, unprepared 168, serving 176,
            rebuilds 192, rebuilds_before 200, closed 208, patrolled 216, crowd 224, reported 232, deaths 240,
            watcher 248, tally 256, sweeper 288,
            reach 320, last_used 328, pools 336, notices_given 360, notices_taken 368, flag 376,
            name 384, served_name 640;
        Node, 64 bytes: key 0, link 16, archive 32;
        Seat, 896 bytes:
            state 0, busy 8, key 16, terms 32, ticket 40, since 48, deadline 56,
            hand 64, thread 72, tally 80, runs_by 112, overtaken_below 120,
            gate_links 128, gate_side 144, gate_turn 152, tally_before 160,
            nodes 192, owner 320, next 328, process 336, child 368,
            next_in_line 392, pool 400, sleep 424, condition 432, asleep_since 440, session 448, command 704;
    }
    assert_eq!((MAX_ARENAS, BELLS, DEATHS), (64, 64, 64));
}

#[test]
fn the_tables_are_where_they_were() {
    let shape = Shape::new(Capacity::default(), &[0], 4096).unwrap();
    let offsets = (shape.directory_offset(), shape.locks_offset(), shape.seat_offset(0), shape.bytes());
    assert_eq!(offsets, (65536, 73728, 1_048_576, 4_718_592));
    let odd = Shape::new(Capacity { locks: 3, seats: 5 }, &[0, 2], 4096).unwrap();
    assert_eq!((odd.locks_offset(), odd.seat_offset(1), odd.bytes()), (65600, 131_968, 161_536));
    let annexed = odd.with_annex();
    assert_eq!((annexed.annex_offset(), annexed.bytes(), ANNEX), (161_536, 421_504, 1));
    assert_eq!(shape.with_annex().bytes(), 4_718_592);
}

macro_rules! flags {
    ($($word:ident: $($flag:ident $bits:expr),*;)*) => {$(
        let named: Vec<_> = $word::all().iter_names().map(|(name, _)| name).collect();
        assert!(named.iter().all(|name| [$(stringify!($flag)),*].contains(name)), "unlisted among {named:?}");
        $(assert_eq!($word::$flag.bits(), $bits, stringify!($word::$flag));)*
    )*};
}

#[test]
fn every_flag_and_code_is_what_it_was() {
    flags! {
        State: AWAY 8, PARKED 16, BELL 32, UNLINKED 64, NUDGED 128, PREPARE 256,
            PASSABLE 512, PASSED_OVER 2048, GUEST 4096, IN_LINE 8192;
        Control: FROZEN 1, DIRTY 2, REPAIRING 4, OPEN 8, TO_OPEN 16, SOLE 32;
        Link: SAME 1 << 60, ALONE 1 << 61, ENABLED 1 << 62, PASSED 1 << 63;
        Hand: RELINKED 1 << 62, FIRST 1 << 63;
        Owner: GONE 1 << 63;
        Terms: SETUP 1 << 63;
        Entry: CLAIMED 1 << 62, CANDIDATE 2 << 62, LIVE 3 << 62;
    }
    use Phase::*;
    assert_eq!(
        [Idle, Patient, Waiting, Relay, Granted, Claim, Held].map(|it| it as u8),
        [0, 1, 2, 3, 4, 5, 6]
    );
    assert_eq!([Fate::Holding, Fate::Waiting, Fate::Abandoned].map(|it| it as u8), [0, 1, 2]);
    assert_eq!(
        [Retirement::Deleted, Retirement::Replaced, Retirement::Damaged].map(|it| it as u8),
        [1, 2, 3]
    );
    assert_eq!((&MAGIC.to_ne_bytes(), VERSION, DAEMON_BYTE), (b"gme-shm\0", 1, 0));
}

#[test]
fn every_packed_number_is_where_it_was() {
    assert_eq!(State::empty().next(Phase::Held).bits(), 1 << 16 | 6);
    assert_eq!(Control::repaired_by(7).bits(), 7 << 8 | 5);
    assert_eq!(Control::after_rebuild(7).open_to(Some(SeatId(2))).bits(), 7 << 30 | 3 << 8 | 9);
    assert_eq!(Link::to(SeatId(3).node(1), SeatId(5)).bits(), 5 << 22 | 8);
    assert_eq!(Hand::own(SeatId(3)).bits(), 7 << 22 | 6);
    assert_eq!(Owner::new(7, LockId(3)).bits(), 3 << 40 | 7);
    assert_eq!(Terms::empty().with_limit(4).with_host(7).bits(), 5 << 40 | 7);
    assert_eq!(Some(SeatId(3)).to_word(), 4);
    assert_eq!(Entry::empty().claimed_by(7).bits(), 1 << 62 | 1 << 42 | 7);
    let live = Entry::empty().candidate(u64::MAX).live_with(Some(SeatId(3)));
    assert_eq!(live.bits(), 3 << 62 | 2 << 42 | 0xf_ffff << 22 | 4);
    assert_eq!(Reach::empty().then(9).then(5).bits(), 2 << 22 | 5);
    assert_eq!(ArchivedMark::new(ArchivedMark::shorten(7 << 20 | 9), 1 << 20 | 3).bits(), 7 << 20 | 3);
    assert_eq!(Key::exclusive(SeatId(3)), Key(0, 4));
}

#[test]
fn names_are_hashed_and_stored_as_they_were() {
    let shape = Shape::new(Capacity { locks: 1, seats: 1 }, &[0], 4096).unwrap();
    let segment = Segment::format(MmapMut::map_anon(shape.bytes()).unwrap().into(), &shape, [1, 2]).unwrap();
    assert_eq!(segment.key("llama"), Key(0x4a0c_1a60_f05a_a781, 0xa431_463a_8b18_f7d8));
    assert_eq!(crate::segment::file::name_byte("system"), 0x1417_c72e_632d_e303);

    segment.lock(LockId(0)).unwrap().name.write("abcdefghi");
    // SAFETY: the name lies within the mapping, is aligned, and has no other user.
    let words = unsafe { segment.map.as_ptr().add(shape.locks_offset() + 384).cast::<[u64; 2]>().read() };
    assert_eq!(words.map(u64::to_le_bytes), [*b"\x09abcdefg", *b"hi\0\0\0\0\0\0"]);
}
