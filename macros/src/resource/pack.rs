//! Packs a state of primitive fields into 64 bits.

use crate::attributes;
use crate::tokens::local;
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{DataStruct, Field, Fields, Member, Type};

/// A field that generated code can name, with the `#[cfg]`s under which it exists.
pub(super) struct NamedField<'a> {
    pub(super) member: Member,
    pub(super) cfgs: Vec<TokenStream>,
    field: &'a Field,
}

/// The fields, up to the first whose position depends on a `#[cfg]`.
pub(super) fn nameable(fields: &Fields) -> Vec<NamedField<'_>> {
    let named = fields.iter().zip(fields.members()).map(|(field, member)| {
        let conditions = attributes::conditions(&field.attrs).into_iter();
        NamedField {
            member,
            cfgs: conditions.map(|condition| quote!(#[cfg(#condition)])).collect(),
            field,
        }
    });
    named.take_while(|named| named.field.ident.is_some() || named.cfgs.is_empty()).collect()
}

/// Where the fields lie in the word: each field with the position of its lowest bit.
pub(super) struct Layout<'a>(Vec<(NamedField<'a>, u32)>);

impl<'a> Layout<'a> {
    /// The layout of `item`, if all its fields are primitive and fit in 64 bits.
    pub(super) fn of(item: &'a DataStruct) -> Option<Self> {
        let mut fields = Vec::new();
        let mut end = 0;
        for named in nameable(&item.fields) {
            let offset = end;
            end += bits(&named.field.ty)?;
            fields.push((named, offset));
        }
        (end <= 64 && fields.len() == item.fields.len()).then_some(Self(fields))
    }

    /// An expression that packs `state` into a `u64`. It can be evaluated in a `const fn`.
    pub(super) fn pack(&self, state: &dyn ToTokens, private: &TokenStream) -> TokenStream {
        let word = local("word");
        let fields = self.0.iter().map(|(NamedField { member, cfgs, field }, offset)| {
            let ty = &field.ty;
            quote!(#(#cfgs)* let #word = #word | #private::Field::<#ty>::pack(#state.#member) << #offset;)
        });
        quote!({ let #word = 0; #(#fields)* #word })
    }

    /// An expression that makes the state from `word`.
    pub(super) fn unpack(&self, word: &dyn ToTokens, private: &TokenStream) -> TokenStream {
        let fields = self.0.iter().map(|(NamedField { member, cfgs, field }, offset)| {
            let ty = &field.ty;
            quote!(#(#cfgs)* #member: #private::Field::<#ty>::unpack(#word >> #offset))
        });
        quote!(Self { #(#fields,)* })
    }
}

/// The width of a primitive type.
fn bits(ty: &Type) -> Option<u32> {
    Some(match &*ty.to_token_stream().to_string() {
        "bool" => 1,
        "u8" | "i8" => 8,
        "u16" | "i16" => 16,
        "char" => 21,
        "u32" | "i32" | "f32" => 32,
        "u64" | "i64" | "f64" | "usize" | "isize" => 64,
        _ => return None,
    })
}
