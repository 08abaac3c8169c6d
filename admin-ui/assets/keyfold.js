// What pages gain from script: staying up to date, copying, and dropping a file.

const PATIENCE = 10_000;
const RETRY = 2000;

const page = document.getElementById("page");

// A page asks for itself again and again. Unlike an event stream, that holds none of the six
// connections that a browser shares among its tabs, and a hidden tab asks for nothing.
async function stayCurrent() {
  const indicator = document.getElementById("live");
  const warning = document.querySelector("#connection .notice");
  let updated = new Date();
  indicator.hidden = false;
  while (page.dataset.refresh) {
    await pause(warning.hidden ? Number(page.dataset.refresh) : RETRY);
    await visible();
    const trouble = await refresh();
    if (!trouble) updated = new Date();
    const message = trouble ? `${trouble} This page is as it was at ${updated.toLocaleTimeString()}.` : "";
    if (warning.lastChild.textContent !== message) warning.lastChild.textContent = message;
    warning.hidden = !trouble;
    indicator.hidden = Boolean(trouble);
  }
}

// Returns what went wrong, if anything did.
async function refresh() {
  const lost = "The connection to Keyfold is lost. Trying again.";
  try {
    const response = await fetch(location.href, {
      headers: { "X-Keyfold-Refresh": "1" },
      signal: AbortSignal.timeout(PATIENCE),
    });
    if (response.redirected) return "Your login has ended. Reload to log in again.";
    if (response.status === 403) return "You may no longer see this.";
    if (response.status === 404) return "This no longer exists.";
    if (!response.ok) return lost;
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    update(page, fresh.getElementById("page"));
    return null;
  } catch {
    return lost;
  }
}

// Changes only what differs, so that focus, selection and what is being typed all survive.
function update(node, fresh) {
  if (node.nodeName !== fresh.nodeName) return node.replaceWith(fresh);
  if (node.nodeName === "FORM" || node.isEqualNode(fresh)) return;
  if (node.nodeType !== Node.ELEMENT_NODE) return node.replaceWith(fresh);
  for (const name of node.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  const children = [...node.childNodes];
  const freshChildren = [...fresh.childNodes];
  for (const child of children.slice(freshChildren.length)) child.remove();
  for (const [place, child] of freshChildren.entries()) {
    if (children[place]) update(children[place], child);
    else node.append(child);
  }
}

function pause(millis) {
  return new Promise((resolve) => setTimeout(resolve, millis));
}

async function visible() {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

// The clipboard is closed to a page that came over plain HTTP. The value is then left selected.
async function copy(button) {
  const value = button.previousElementSibling;
  getSelection().selectAllChildren(value);
  try {
    await navigator.clipboard.writeText(value.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected";
  }
  await pause(2000);
  button.textContent = "Copy";
}

function acceptFiles(zone) {
  const input = zone.querySelector("input");
  input.addEventListener("change", () => input.form.requestSubmit());
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    input.files = event.dataTransfer.files;
    input.form.requestSubmit();
  });
}

document.addEventListener("click", ({ target }) => {
  if (target.matches(".copy")) copy(target);
});
for (const zone of document.querySelectorAll(".drop")) acceptFiles(zone);
const tab = document.querySelector(".tabs [aria-current]");
if (tab) tab.parentNode.scrollLeft = tab.offsetLeft - (innerWidth - tab.offsetWidth) / 2;
if (page.dataset.refresh) stayCurrent();
