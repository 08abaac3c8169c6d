//! Creating, changing and deleting users.

use super::rights::check_name;
use super::{Accounts, Error, Password, Result, Rights, Role, commit};
use crate::store::{Actor, Db, Tx, User};

/// What is `None` stays as it is.
#[derive(Default)]
pub(crate) struct UserEdit {
    pub(crate) role: Option<Role>,
    pub(crate) groups: Option<Option<Vec<String>>>,
    pub(crate) password: Option<Password>,
    pub(crate) disabled: Option<bool>,
}

impl Accounts {
    pub(crate) async fn user(&self, name: &str) -> Result<User> {
        find(&mut self.store.db().await?, name).await
    }

    pub(crate) async fn create_user(
        &self,
        actor: &Actor,
        name: &str,
        password: Password,
        rights: &Rights,
    ) -> Result<User> {
        check_name(name)?;
        let hash = self.hasher.hash(password).await?;
        let mut tx = self.store.begin().await?;
        tx.lock_users().await?;
        let user = add(&mut tx, actor, name, &hash, rights).await?;
        tx.commit().await?;
        Ok(user)
    }

    /// A new password ends the user's sessions, and so does disabling.
    pub(crate) async fn edit_user(
        &self,
        actor: &Actor,
        name: &str,
        edit: UserEdit,
    ) -> Result<User> {
        let hash = match edit.password {
            Some(password) => Some(self.hasher.hash(password).await?),
            None => None,
        };
        let mut tx = self.store.begin().await?;
        tx.lock_users().await?;
        let old = find(&mut tx, name).await?;
        let rights = Rights::new(edit.role.unwrap_or(old.role), edit.groups.unwrap_or(old.groups))?;
        let disabled = edit.disabled.unwrap_or(old.disabled);
        if disabled || rights.role != Role::Administrator {
            spare_last_administrator(&mut tx, &old.name).await?;
        } else {
            tx.delete_setup_links().await?;
        }
        let event = rights.describe(actor.did("user.changed").with("name", old.name.as_str()));
        let user = User { role: rights.role, groups: rights.groups, disabled, ..old };
        tx.save_user(&user, hash.as_deref()).await?;
        if disabled || hash.is_some() {
            tx.end_sessions(&user.name, 0).await?;
        }
        commit(tx, event.with("disabled", disabled).with("new_password", hash.is_some())).await?;
        Ok(user)
    }

    pub(crate) async fn delete_user(&self, actor: &Actor, name: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        tx.lock_users().await?;
        let user = find(&mut tx, name).await?;
        spare_last_administrator(&mut tx, &user.name).await?;
        tx.delete_user(&user.name).await?;
        commit(tx, actor.did("user.deleted").with("name", user.name)).await
    }
}

/// The caller has locked the users.
pub(super) async fn add(
    tx: &mut Tx,
    actor: &Actor,
    name: &str,
    password_hash: &str,
    rights: &Rights,
) -> Result<User> {
    let user = (tx.add_user(name, password_hash, rights).await?)
        .ok_or_else(|| Error::Conflict(format!("there is already a user named {name:?}")))?;
    if user.role == Role::Administrator {
        tx.delete_setup_links().await?;
    }
    tx.record(&[rights.describe(actor.did("user.created").with("name", name))]).await?;
    Ok(user)
}

async fn find(db: &mut Db, name: &str) -> Result<User> {
    db.user(name).await?.ok_or_else(|| Error::NotFound(format!("there is no user named {name:?}")))
}

async fn spare_last_administrator(tx: &mut Tx, leaving: &str) -> Result<()> {
    if tx.administrators().await? == [leaving] {
        let advice = "make another user an administrator first";
        return Err(Error::Conflict(format!("{leaving:?} is the last administrator; {advice}")));
    }
    Ok(())
}
