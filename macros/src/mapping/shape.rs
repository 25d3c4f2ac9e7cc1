//! Expands a shape into an expression that makes its `Codec`.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Index, Member, Path};

use super::syntax::{Link, Rows, Shape, Variant};
use super::variants::Variants;

/// One model, and the columns of it that have been mentioned so far.
pub struct Table<'a> {
    pub handle: Ident,
    pub model: &'a Path,
    pub variants: &'a Variants,
    mentioned: Vec<Ident>,
}

/// What an enclosing shape says about the columns inside it.
#[derive(Clone, Default)]
pub struct Context {
    prefix: String,
    /// A field that is not an `Option` may sit in a nullable column.
    nullable: bool,
    rounds: bool,
    /// The fields that lead here from the entity.
    path: String,
}

impl Context {
    pub fn nullable(&self) -> Self {
        Self { nullable: true, ..self.clone() }
    }

    pub fn part(&self, name: &str) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self { path: format!("{}{dot}{name}", self.path), ..self.clone() }
    }

    fn member(&self, member: &Member) -> Self {
        if let Member::Named(_) = member { self.part(&label(member)) } else { self.clone() }
    }

    fn name(&self, column: &Ident) -> Ident {
        match self.prefix.as_str() {
            "" => column.clone(),
            prefix => format_ident!("{prefix}{}", column, span = column.span()),
        }
    }
}

impl<'a> Table<'a> {
    pub fn new(handle: Ident, model: &'a Path, variants: &'a Variants) -> Self {
        Self { handle, model, variants, mentioned: Vec::new() }
    }

    pub fn mention(&mut self, column: &Ident) {
        if !self.mentioned.contains(column) {
            self.mentioned.push(column.clone());
        }
    }

    /// A struct literal that names every mentioned column, so the compiler names any other.
    pub fn completeness_check(&self) -> TokenStream {
        let (model, columns) = (self.model, &self.mentioned);
        quote_spanned!(model.span()=> let _ = |model: #model| #model { #(#columns: model.#columns),* };)
    }

    pub fn column(&mut self, name: &Ident) -> TokenStream {
        self.mention(name);
        let (handle, column) = (&self.handle, self.variants.named(self.model, name));
        quote_spanned!(name.span()=> #handle.column_named(#column, |model| &model.#name))
    }

    pub fn codec(&mut self, shape: &Shape, context: &Context) -> TokenStream {
        match shape {
            Shape::Column { name, converter, .. } => {
                let column = self.column(&context.name(name));
                let call = match converter {
                    Some(converter) => quote_spanned!(name.span()=> via(#converter)),
                    None if context.nullable => quote_spanned!(name.span()=> required()),
                    None => quote_spanned!(name.span()=> value()),
                };
                // Through a variable, so that a type error points at the column and not at the whole macro.
                quote_spanned!(name.span()=> ({ let __column = #column; __column.#call }))
            }
            Shape::Required(inner) => self.codec(inner, &context.nullable()),
            Shape::Optional(inner) => {
                let inner = self.codec(inner, &context.nullable());
                quote!(#inner.optional())
            }
            Shape::Rounded(inner) => {
                let inner = self.codec(inner, &Context { rounds: true, ..context.clone() });
                quote!(#inner.rounded())
            }
            Shape::Id(inner) => {
                let inner = self.codec(inner, context);
                quote!(#inner.id())
            }
            Shape::Tuple(shapes) => self.tuple(shapes, context),
            Shape::Object { ty, prefix, fields, .. } => {
                let prefix = prefix.as_ref().map(Ident::to_string).unwrap_or_default();
                self.object(
                    ty,
                    fields,
                    &Context { prefix: format!("{}{prefix}", context.prefix), ..context.clone() },
                )
            }
            Shape::Match { discriminator, variants, .. } => self.variants(discriminator, variants, context),
            Shape::Via { inner, converter } => {
                let inner = self.codec(inner, context);
                quote_spanned!(converter.span()=> ({ let __inner = #inner; __inner.via(#converter) }))
            }
            Shape::Rows(rows) => {
                let (handle, path) = (self.handle.clone(), &context.path);
                self.rows(
                    rows,
                    context,
                    |link, item| quote_spanned!(rows.model.span()=> #handle.nested_rows(#path, #link, #item)),
                )
            }
            Shape::Unstated => quote!(::core::compile_error!("this needs a shape")),
            Shape::Use(used) => {
                syn::Error::new_spanned(&used.path, "this shape was not found").into_compile_error()
            }
        }
    }

    /// `declare` is given the link and the item's codec.
    pub fn rows(
        &self,
        Rows { model, link, item, ignored, table }: &Rows,
        context: &Context,
        declare: impl FnOnce(TokenStream, TokenStream) -> TokenStream,
    ) -> TokenStream {
        let handle = format_ident!("__rows");
        let mut rows = Table::new(handle.clone(), model, self.variants);
        ignored.iter().for_each(|column| rows.mention(column));
        let link = self.link(link, &mut rows);
        let (item, rounded) =
            (rows.codec(item, &Context::default()), context.rounds.then(|| quote!(.rounded())));
        let (check, declared) = (rows.completeness_check(), declare(link, quote!(#item #rounded)));
        let values = match table {
            Some(_) => quote!(written_values::<#model>(#model::__TABLE)),
            None => quote!(values::<#model>()),
        };
        quote!(({ let #handle = __layout.#values; #check #declared }))
    }

    /// From the rows of `child` to this table.
    pub fn link(&self, link: &Link, child: &mut Table) -> TokenStream {
        let handle = child.handle.clone();
        let of_parent = |column| self.variants.checked(self.model, column);
        let by: Vec<_> = link.by.iter().map(|column| child.column(column)).collect();
        let to = link.to.iter().map(of_parent);
        let (tags, values): (Vec<_>, Vec<_>) =
            link.tags.iter().map(|(column, value)| (child.column(column), value)).unzip();
        let position: Vec<_> = link.position.iter().map(|column| child.column(column)).collect();
        let first = link.first_position.iter();
        let kept: Vec<_> = link.kept.iter().map(|column| child.column(column)).collect();
        let sources = link.kept.iter().map(of_parent);
        quote! {
            #handle.link() #(.by(#by))* #(.to_named(#to))* #(.tagged(#tags.tag(#values)))* #(.ordered_by(#position))*
                #(.counting_from(#first))* #(.keeping_named(#kept, #sources))*
        }
    }

    fn tuple(&mut self, shapes: &[Shape], context: &Context) -> TokenStream {
        let mut parts = Parts::default();
        let indexes: Vec<_> = shapes.iter().map(|shape| parts.add("", self.codec(shape, context))).collect();
        let values: Vec<_> = indexes.iter().map(binding).collect();
        parts.composite(
            quote!(let (#(#values,)*) = value; #(parts.#indexes.write(#values, row)?;)* Ok(())),
            quote!(Ok((#(parts.#indexes.read(row)?,)*))),
        )
    }

    fn object(&mut self, ty: &Path, fields: &[(Member, Shape)], context: &Context) -> TokenStream {
        let mut parts = Parts::default();
        let labels: Vec<_> = fields.iter().map(|(name, _)| label(name)).collect();
        let indexes: Vec<_> = fields
            .iter()
            .map(|(name, shape)| parts.add(&label(name), self.codec(shape, &context.member(name))))
            .collect();
        let names: Vec<_> = fields.iter().map(|(name, _)| name).collect();
        let reads = indexes.iter().map(read);
        let memento = quote_spanned!(ty.span()=> __mapping::Memento::<#ty> { #(#names: #reads),* });
        let composite = parts.composite(
            quote! {
                let memento = <#ty as ::holdfast::ValueObject>::memento(value);
                #(parts.#indexes.write_part(#labels, &memento.#names, row)?;)*
                Ok(())
            },
            quote!(Ok(<#ty as __mapping::Restore>::restore(#memento))),
        );
        quote!(#composite.validated())
    }

    fn variants(&mut self, discriminator: &Ident, variants: &[Variant], context: &Context) -> TokenStream {
        let mut parts = Parts::default();
        let column = self.column(&context.name(discriminator));
        let unknown = parts.add("", quote!(#column.discriminator()));
        let (mut arms, mut tests) = (Vec::new(), Vec::new());
        for Variant { path, fields, tag, .. } in variants {
            let name = path.segments.last().map(|last| last.ident.unraw().to_string());
            let tag = tag.as_ref().map_or_else(|| name.to_token_stream(), ToTokens::to_token_stream);
            let tag = parts.add("", quote!(#column.tag(#tag)));
            let names: Vec<_> = fields.iter().map(|(name, _)| name).collect();
            let indexes: Vec<_> = fields
                .iter()
                .map(|(name, shape)| {
                    parts.add(&label(name), self.codec(shape, &context.member(name).nullable()))
                })
                .collect();
            let labels = names.iter().map(|name| label(name));
            let values: Vec<_> = indexes.iter().map(binding).collect();
            arms.push(quote! {
                #path { #(#names: #values),* } => {
                    parts.#tag.write(row)?;
                    #(parts.#indexes.write_part(#labels, #values, row)?;)*
                }
            });
            let reads = indexes.iter().map(read);
            let variant = quote_spanned!(path.span()=> #path { #(#names: #reads),* });
            tests.push(quote!(if parts.#tag.is_in(row) { return Ok(#variant); }));
        }
        let value = Ident::new("value", Span::call_site().located_at(discriminator.span()));
        let composite = parts.composite(
            quote!(match #value { #(#arms)* } Ok(())),
            quote!(#(#tests)* Err(parts.#unknown.unknown())),
        );
        quote!(__mapping::OfEnum(#composite).finish())
    }
}

/// The codecs that a composite is made of.
#[derive(Default)]
struct Parts(Vec<(String, TokenStream)>);

impl Parts {
    fn add(&mut self, label: &str, codec: TokenStream) -> Index {
        self.0.push((label.to_owned(), codec));
        Index::from(self.0.len() - 1)
    }

    fn composite(self, write: TokenStream, read: TokenStream) -> TokenStream {
        let indexes = (0..self.0.len()).map(Index::from);
        let (labels, codecs): (Vec<_>, Vec<_>) = self.0.into_iter().unzip();
        quote! {({
            let parts = (#(#codecs,)*);
            let columns = vec![#(parts.#indexes.part(#labels)),*];
            __mapping::Codec::composite(columns, parts, |parts, value, row| { #write }, |parts, row| { #read })
        })}
    }
}

fn read(index: &Index) -> TokenStream {
    quote!(parts.#index.read(row)?)
}

fn binding(index: &Index) -> Ident {
    format_ident!("part_{}", index.index)
}

fn label(member: &Member) -> String {
    match member {
        Member::Named(name) => name.unraw().to_string(),
        Member::Unnamed(index) => index.index.to_string(),
    }
}
