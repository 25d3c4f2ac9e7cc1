//! Asks types for their descriptions.
//!
//! A field's type may have a macro or not, and may be in one of several modules. The compiler chooses: an import by name
//! wins over a glob, and brings a macro only if there is one. So modules that each import a name from one place, and all
//! else from the module before, end up with the first macro that there is, or with one that answers nothing.

use std::rc::Rc;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{LitStr, Path, PathArguments, Result, bracketed, parse_quote_spanned};

use super::description::{Description, Found, Home, Ty};
use crate::derive::namesake;
use crate::mapping::syntax::Mapping;

/// Names that are taken for what they seem.
const BUILT_IN: &str = "bool char f32 f64 i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize String";

pub struct Lookup {
    /// The key of each question, the module that answered it, and the answer.
    answers: Vec<(String, Ident, Option<Rc<Description>>)>,
    /// The same as tokens, for the next round.
    state: (TokenStream, TokenStream),
    open: Vec<(Places, Vec<Ident>)>,
}

/// Where to look, in this order.
struct Places {
    module: Option<TokenStream>,
    is_in_scope: bool,
    home: Option<Home>,
}

impl Places {
    fn key(&self) -> String {
        let module = self.module.as_ref().map(ToString::to_string).unwrap_or_default();
        let home = self.home.as_ref().map(|home| home.origin.as_str());
        format!("{module} {} {}", self.is_in_scope, home.unwrap_or_default())
    }
}

impl Lookup {
    pub fn parse(input: ParseStream, mapping: &Mapping) -> Result<Self> {
        let questions;
        bracketed!(questions in input);
        let (state, mut answers) = ((questions.fork().parse()?, input.fork().parse()?), Vec::new());
        while !questions.is_empty() {
            let (key, module) = (questions.parse::<LitStr>()?.value(), questions.parse()?);
            answers.push((key, module, Description::parse(input, mapping.name.span())?.map(Rc::new)));
        }
        Ok(Self { answers, state, open: Vec::new() })
    }

    /// The type that the mapping names.
    pub fn stated(&mut self, path: &Path) -> Option<Rc<Found>> {
        let mut path = path.clone();
        let last = path.segments.last_mut()?;
        last.arguments = PathArguments::None;
        let name = last.ident.clone();
        // Those of a shared shape are reached through a trait.
        if name == "SharedType" {
            return None;
        }
        let (start, before) = (path.leading_colon, path.segments.iter().rev().skip(1).rev());
        let module = (path.segments.len() > 1).then(|| quote!(#start #(#before)::*));
        let places = Places { is_in_scope: module.is_none(), module: module.clone(), home: None };
        let (_, description) = self.ask(places, &name)?;
        Some(Rc::new(Found { description, path, module }))
    }

    /// The type of a field, whose path is given `span`.
    pub fn spelled(&mut self, ty: &Ty, span: Span) -> Option<Rc<Found>> {
        let (name, user) = match ty {
            Ty::Known(found) => return Some(Rc::clone(found)),
            Ty::Named { name, user, .. } if !BUILT_IN.split(' ').any(|known| name == known) => (name, user),
            _ => return None,
        };
        let (module, home) = (user.module.clone(), Some(user.description.home.clone()));
        let name = super::identifier(&name.unraw().to_string(), span);
        let (mut answerer, description) =
            self.ask(Places { module: module.clone(), is_in_scope: true, home }, &name)?;
        answerer.set_span(span);
        Some(Rc::new(Found { description, path: parse_quote_spanned!(span=> #answerer::#name), module }))
    }

    /// `None` also while there is no answer yet.
    fn ask(&mut self, places: Places, name: &Ident) -> Option<(Ident, Rc<Description>)> {
        let place = places.key();
        let key = format!("{place} {name}");
        if let Some((_, module, answer)) = self.answers.iter().find(|(known, ..)| *known == key) {
            return Some((module.clone(), Rc::clone(answer.as_ref()?)));
        }
        let mut name = name.clone();
        name.set_span(Span::call_site());
        match self.open.iter_mut().find(|(open, _)| open.key() == place) {
            Some((_, names)) if names.contains(&name) => {}
            Some((_, names)) => names.push(name),
            None => self.open.push((places, vec![name])),
        }
        None
    }

    /// What brings the next round its answers, if any are missing.
    pub fn questions(&self, body: &TokenStream) -> Option<TokenStream> {
        let (mut questions, answers) = self.state.clone();
        let (mut modules, mut callees) = (TokenStream::new(), Vec::new());
        for (places, names) in &self.open {
            let module = format_ident!("__types_{}", self.answers.len() + callees.len());
            modules.extend(Self::search(&module, places, names));
            for name in names {
                let key = format!("{} {name}", places.key());
                questions.extend(quote!(#key #module));
                callees.push(quote!(#module::#name));
            }
        }
        let (first, others) = callees.split_first()?;
        Some(quote! {
            #modules
            #first! { #([#others])* [::holdfast::__private::mapping_with_answers] { #body } [#questions] #answers }
        })
    }

    /// A module in which each name is a macro, and also the type if there is one.
    fn search(module: &Ident, places: &Places, names: &[Ident]) -> TokenStream {
        // Each path starts two modules below the one that is being expanded.
        let (mut outside, mut inside, mut scopes) = (TokenStream::new(), TokenStream::new(), Vec::new());
        match &places.module {
            Some(path) if path.clone().into_iter().last().is_some_and(|last| last.to_string() == "super") => {
                scopes.push(quote!(super::super::#path));
            }
            Some(path) => {
                let alias = format_ident!("{module}_place");
                outside.extend(quote!(use #path as #alias;));
                scopes.push(quote!(super::super::#alias));
            }
            None => {}
        }
        scopes.extend(places.is_in_scope.then(|| quote!(super::super::super)));
        scopes.extend(places.home.iter().flat_map(|home| Self::descend(home, &mut inside)).rev());

        let stand_ins = Vec::from_iter(names.iter().map(namesake::stand_in));
        // Under these, a scope has a derive and not the type's macro.
        let plain = Vec::from_iter(names.iter().filter(|name| !namesake::is_well_known(name)));
        let mut below = format_ident!("nowhere");
        for (rank, scope) in scopes.iter().enumerate().rev() {
            let [seen, own, both] = ["seen", "own", "both"].map(|name| format_ident!("{name}_{rank}"));
            // An import must find something, so each name is a constant too.
            inside.extend(quote! {
                mod #seen { pub(crate) use #scope::*; #(pub(crate) const #names: () = (); pub(crate) const #stand_ins: () = ();)* }
                mod #own { pub(crate) use super::{#seen::{#(#plain),*}, #below::*}; }
                mod #both { pub(crate) use super::{#seen::{#(#stand_ins as #names),*}, #own::*}; }
            });
            below = both;
        }
        quote! {
            #outside
            mod #module {
                mod nowhere { #(pub(crate) use ::holdfast::__private::undescribed as #names;)* }
                #inside
                pub(crate) use self::#below::*;
            }
        }
    }

    /// The crate's root and each module on the way to `home`. One that is private or not there is an empty one.
    fn descend(home: &Home, items: &mut TokenStream) -> Vec<TokenStream> {
        let mut scopes = vec![home.krate.to_token_stream()];
        for (rank, name) in home.modules.iter().enumerate() {
            let Ok(name) = syn::parse_str::<Ident>(name) else { break };
            let [above, empty, here] = ["above", "empty", "here"].map(|name| format_ident!("{name}_{rank}"));
            let outer = &scopes[rank];
            items.extend(quote! {
                mod #above { pub(crate) use #outer::*; pub(crate) const #name: () = (); }
                mod #empty { pub(crate) mod #name {} }
                mod #here { pub(crate) use super::{#above::#name, #empty::*}; }
            });
            scopes.push(quote!(super::#here::#name));
        }
        scopes
    }
}
