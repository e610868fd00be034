//! Whose code is at an address, going by the executable's symbol table.
//!
//! A function counts as a whole, whatever has been inlined into it. That is good enough to guide a
//! search. Without a table, all code counts as a library's.

use super::libraries::is_library;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Library,
    /// `Arc` and `Weak`, whose counts all threads write, and seldom to any effect.
    ReferenceCount,
    CodeUnderTest,
}

/// The start of each range of code that has one owner, in order.
static RANGES: OnceLock<Vec<(usize, Owner)>> = OnceLock::new();

/// A function whose address is known, and shows where the executable has been loaded.
#[unsafe(export_name = "__relyguar_landmark")]
extern "C" fn landmark() {}

/// To be called before the first fork, so that all schedules share the result.
pub(in crate::explore::engine::instrumented) fn load_symbols() {
    RANGES.get_or_init(|| read_ranges().unwrap_or_default());
}

pub(super) fn owner(address: usize) -> Owner {
    let ranges = RANGES.get().map_or(&[][..], Vec::as_slice);
    let after = ranges.partition_point(|(start, _)| *start <= address);
    after.checked_sub(1).map_or(Owner::Library, |index| ranges[index].1)
}

/// A little-endian field of an ELF structure.
fn field(bytes: &[u8], offset: usize, size: usize) -> Option<usize> {
    let bytes = bytes.get(offset..offset + size)?;
    Some(bytes.iter().rev().fold(0, |value, byte| value << 8 | usize::from(*byte)))
}

/// The offsets are those of `Elf64_Ehdr`, `Elf64_Shdr` and `Elf64_Sym` in `elf(5)`.
fn read_ranges() -> Option<Vec<(usize, Owner)>> {
    const SECTION_SIZE: usize = 64;
    const SYMBOL_SIZE: usize = 24;
    const SHT_SYMTAB: usize = 2;
    const STT_FUNC: usize = 2;

    let file = File::open("/proc/self/exe").ok()?;
    let read = |offset: usize, size: usize| {
        let mut bytes = vec![0; size];
        file.read_exact_at(&mut bytes, offset as u64).ok().map(|()| bytes)
    };
    let header = read(0, 64)?;
    let sections = read(field(&header, 40, 8)?, field(&header, 60, 2)? * SECTION_SIZE)?;
    let contents = |section: &[u8]| read(field(section, 24, 8)?, field(section, 32, 8)?);
    let mut sections = sections.chunks_exact(SECTION_SIZE);
    let table = sections.clone().find(|section| field(section, 4, 4) == Some(SHT_SYMTAB))?;
    let names = contents(sections.nth(field(table, 40, 4)?)?)?;

    let mut ranges = Vec::new();
    // What the loader has added to each address in the table.
    let mut bias = None;
    for symbol in contents(table)?.chunks_exact(SYMBOL_SIZE) {
        let name = std::ffi::CStr::from_bytes_until_nul(names.get(field(symbol, 0, 4)?..)?).ok()?;
        let address = field(symbol, 8, 8)?;
        if name == c"__relyguar_landmark" {
            bias = Some((landmark as extern "C" fn() as usize).wrapping_sub(address));
        }
        if field(symbol, 4, 1)? & 0xf == STT_FUNC && address != 0 {
            ranges.push((address, owner_of_symbol(name.to_str().unwrap_or(""))));
        }
    }
    let bias = bias?;
    for (address, _) in &mut ranges {
        *address = address.wrapping_add(bias);
    }
    ranges.sort_by_key(|(address, _)| *address);
    // Shared libraries lie beyond the last function.
    ranges.last_mut()?.1 = Owner::Library;
    ranges.dedup_by_key(|(_, owner)| *owner);
    ranges.shrink_to_fit();
    Some(ranges)
}

fn owner_of_symbol(symbol: &str) -> Owner {
    // What follows `drop_in_place` only names the type that is dropped.
    let function = symbol.split_once("drop_in_place").map_or(symbol, |(function, _)| function);
    let is_count = ["5alloc4sync", "alloc..sync.."].iter().any(|path| function.contains(path));
    match crate_of(symbol) {
        Some("alloc") if is_count => Owner::ReferenceCount,
        // A name of one letter is the parameter of a blanket impl.
        Some(name) if name.len() > 1 && !is_library(name) => Owner::CodeUnderTest,
        _ => Owner::Library,
    }
}

/// The first crate that a mangled name mentions, in either of rustc's schemes.
fn crate_of(symbol: &str) -> Option<&str> {
    let path = match symbol.strip_prefix("_ZN") {
        Some(legacy) => legacy,
        None => symbol.strip_prefix("_R")?.split_once("Cs")?.1.split_once('_')?.1,
    };
    let (length, rest) = path.split_at(path.find(|c: char| !c.is_ascii_digit())?);
    let mut segment = rest.get(..length.parse().ok()?)?;
    // The type of an impl, as in `_$LT$$RF$mut$u20$tokio..sync..Notify$u20$as$u20$..`.
    let punctuation = ["_$LT$", "$RF$", "$LP$", "mut$u20$", "dyn$u20$"];
    while let Some(rest) = punctuation.iter().find_map(|mark| segment.strip_prefix(mark)) {
        segment = rest;
    }
    segment.split(['.', '$']).next()
}
