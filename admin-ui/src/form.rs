//! Forms. Each is sent to the address of its own page, and needs no script.

use askama::Template;

#[derive(Default, Template)]
#[template(path = "form.html")]
pub struct Form {
    submit: &'static str,
    is_filter: bool,
    is_dangerous: bool,
    is_multipart: bool,
    cancel: Option<String>,
    fields: Vec<Field>,
    /// Fields that few need, folded away under a title.
    folds: Vec<(&'static str, Vec<Field>)>,
    refusal: Option<String>,
}

#[derive(Template)]
#[template(path = "field.html")]
pub struct Field {
    name: &'static str,
    label: &'static str,
    control: Control,
    values: Vec<String>,
    /// Values and their labels.
    choices: Vec<(String, String)>,
    hint: String,
    placeholder: &'static str,
    autocomplete: &'static str,
    is_required: bool,
    is_secret: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Control {
    /// With its `type`.
    Input(&'static str),
    Area,
    Select,
    Checks,
    File,
    Hidden,
}

impl Form {
    /// A form that changes something.
    pub fn post(submit: &'static str) -> Self {
        Self { submit, ..Self::default() }
    }

    /// A form whose values go into the URL, and are taken from its `query`.
    pub fn filter(
        submit: &'static str,
        fields: impl IntoIterator<Item = Field>,
        query: &[(String, String)],
    ) -> Self {
        let mut form = Self { is_filter: true, ..Self::post(submit).fields(fields) };
        form.fill(query);
        form
    }

    pub fn fields(mut self, fields: impl IntoIterator<Item = Field>) -> Self {
        self.fields.extend(fields);
        self
    }

    pub fn fold(mut self, title: &'static str, fields: impl IntoIterator<Item = Field>) -> Self {
        self.folds.push((title, Vec::from_iter(fields)));
        self
    }

    pub fn dangerous(self) -> Self {
        Self { is_dangerous: true, ..self }
    }

    /// For a form that carries a file.
    pub fn multipart(self) -> Self {
        Self { is_multipart: true, ..self }
    }

    /// Where someone goes who thinks better of it.
    pub fn cancel(self, href: String) -> Self {
        Self { cancel: Some(href), ..self }
    }

    pub(crate) fn is_posted(&self) -> bool {
        !self.is_filter
    }

    pub(crate) fn protect(&mut self, csrf_token: &str) {
        self.fields.insert(0, Field::hidden("csrf_token", csrf_token));
    }

    pub(crate) fn refuse(&mut self, reason: &str, entered: Option<&[(String, String)]>) {
        self.refusal = Some(reason.into());
        entered.into_iter().for_each(|entered| self.fill(entered));
    }

    fn fill(&mut self, entered: &[(String, String)]) {
        let folded = self.folds.iter_mut().flat_map(|(_, fields)| fields);
        for field in self.fields.iter_mut().chain(folded).filter(|field| !field.is_secret) {
            let own = entered.iter().filter(|(name, _)| name == field.name);
            field.values = own.map(|(_, value)| value.clone()).collect();
        }
    }
}

impl Field {
    pub fn text(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Input("text"))
    }

    pub fn search(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Input("search"))
    }

    pub fn time(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Input("datetime-local"))
    }

    pub fn password(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Input("password")).secret().autocomplete("new-password")
    }

    /// Several lines, in a fixed-width face.
    pub fn area(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Area)
    }

    pub fn select(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Select)
    }

    /// A checkbox for each choice.
    pub fn checks(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::Checks)
    }

    /// One checkbox, whose value is `on`.
    pub fn switch(name: &'static str, label: &'static str, is_on: bool) -> Self {
        Self::checks(name, "").choices([("on", label)]).values(is_on.then_some("on"))
    }

    /// A place to drop a file. Choosing one sends the form.
    pub fn file(name: &'static str, label: &'static str) -> Self {
        Self::new(name, label, Control::File)
    }

    pub fn hidden(name: &'static str, value: impl ToString) -> Self {
        Self::new(name, "", Control::Hidden).values([value])
    }

    /// For a text field they are only suggestions.
    pub fn choices(self, all: impl IntoIterator<Item = (impl ToString, impl ToString)>) -> Self {
        let choices = all.into_iter().map(|(value, label)| (value.to_string(), label.to_string()));
        Self { choices: choices.collect(), ..self }
    }

    /// What it holds at first. Only checkboxes hold more than one.
    pub fn values(self, values: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { values: values.into_iter().map(|value| value.to_string()).collect(), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: hint.into(), ..self }
    }

    pub fn placeholder(self, placeholder: &'static str) -> Self {
        Self { placeholder, ..self }
    }

    pub fn autocomplete(self, autocomplete: &'static str) -> Self {
        Self { autocomplete, ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// What was entered is not sent back when the form is refused (invariant 7).
    pub fn secret(self) -> Self {
        Self { is_secret: true, ..self }
    }

    fn new(name: &'static str, label: &'static str, control: Control) -> Self {
        Self {
            name,
            label,
            control,
            values: Vec::new(),
            choices: Vec::new(),
            hint: String::new(),
            placeholder: "",
            autocomplete: "off",
            is_required: false,
            is_secret: false,
        }
    }

    fn value(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }

    fn holds(&self, value: &str) -> bool {
        self.values.iter().any(|held| held == value)
    }
}
