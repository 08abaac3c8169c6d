//! A page, and the frame around it.

use askama::Template;

use crate::{Block, Button, Form, Icon, Notice, Text, assets};

/// All that is sent to the browser.
#[derive(Template)]
#[template(path = "document.html")]
pub struct Document {
    pub page: Page,
    /// `None` for a stranger, who gets no navigation.
    pub account: Option<Account>,
    /// What concerns the whole installation.
    pub banner: Option<Notice>,
    /// Of the last action.
    pub outcome: Option<Notice>,
}

pub struct Account {
    pub name: String,
    pub role: String,
    pub csrf_token: String,
    pub navigation: Vec<NavItem>,
}

pub struct NavItem {
    pub icon: Icon,
    pub tab: Tab,
}

/// One of several views, of which one is shown.
pub struct Tab {
    pub label: &'static str,
    pub href: String,
    pub is_current: bool,
}

#[derive(Default)]
pub struct Page {
    title: String,
    state: Text,
    subtitle: Text,
    parents: Vec<Text>,
    actions: Vec<Button>,
    tabs: Vec<Tab>,
    stats: Vec<Stat>,
    main: Vec<Card>,
    side: Vec<Card>,
    is_narrow: bool,
    refresh_millis: Option<u32>,
}

/// A figure at the top of a page.
struct Stat {
    label: &'static str,
    value: Text,
    note: Text,
}

#[derive(Default, Template)]
#[template(path = "card.html")]
pub struct Card {
    title: String,
    tabs: Vec<Tab>,
    actions: Vec<Button>,
    blocks: Vec<Block>,
}

impl Document {
    /// The HTML, with the account's CSRF token in every form that changes something.
    pub fn into_html(mut self) -> Result<String, askama::Error> {
        if let Some(account) = &self.account {
            self.page.posted_forms().for_each(|form| form.protect(&account.csrf_token));
        }
        self.render()
    }

    fn asset(&self, name: &str) -> String {
        format!("/assets/{name}?v={:x}", assets::version())
    }
}

impl Page {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// A page for one task: a form, or a question.
    pub fn task(title: impl Into<String>, card: Card) -> Self {
        Self { is_narrow: true, ..Self::new(title).card(card) }
    }

    /// Stands beside the title.
    pub fn state(self, state: Text) -> Self {
        Self { state, ..self }
    }

    pub fn subtitle(self, subtitle: impl Into<Text>) -> Self {
        Self { subtitle: subtitle.into(), ..self }
    }

    /// Adds a step to the trail that leads here.
    pub fn under(mut self, parent: Text) -> Self {
        self.parents.push(parent);
        self
    }

    pub fn action(mut self, button: impl Into<Option<Button>>) -> Self {
        self.actions.extend(button.into());
        self
    }

    pub fn tabs(self, tabs: Vec<Tab>) -> Self {
        Self { tabs, ..self }
    }

    pub fn stat(
        mut self,
        label: &'static str,
        value: impl Into<Text>,
        note: impl Into<Text>,
    ) -> Self {
        self.stats.push(Stat { label, value: value.into(), note: note.into() });
        self
    }

    pub fn card(mut self, card: impl Into<Option<Card>>) -> Self {
        self.main.extend(card.into());
        self
    }

    pub fn side(mut self, card: impl Into<Option<Card>>) -> Self {
        self.side.extend(card.into());
        self
    }

    /// Has the script keep the page up to date, more eagerly while something `is_moving`.
    pub fn live(self, is_moving: bool) -> Self {
        Self { refresh_millis: Some(if is_moving { 500 } else { 3000 }), ..self }
    }

    /// Shows why the page's form was refused, with the values that were `entered` in it.
    pub fn refused(mut self, reason: &str, entered: Option<&[(String, String)]>) -> Self {
        self.posted_forms().for_each(|form| form.refuse(reason, entered));
        self
    }

    fn posted_forms(&mut self) -> impl Iterator<Item = &mut Form> {
        let blocks = self.main.iter_mut().chain(&mut self.side).flat_map(|card| &mut card.blocks);
        blocks.filter_map(|block| match block {
            Block::Form(form) if form.is_posted() => Some(form),
            _ => None,
        })
    }
}

impl Card {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// A card without a title.
    pub fn of(block: impl Into<Block>) -> Self {
        Self::default().with(block)
    }

    pub fn with(mut self, block: impl Into<Block>) -> Self {
        self.blocks.push(block.into());
        self
    }

    pub fn with_all(mut self, blocks: impl IntoIterator<Item = impl Into<Block>>) -> Self {
        self.blocks.extend(blocks.into_iter().map(Into::into));
        self
    }

    pub fn tabs(self, tabs: Vec<Tab>) -> Self {
        Self { tabs, ..self }
    }

    pub fn action(mut self, button: impl Into<Option<Button>>) -> Self {
        self.actions.extend(button.into());
        self
    }
}
