// @ts-check

const base = document.body.dataset.base ?? "";

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} [within]
 * @returns {T}
 */
function one(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}

class Refusal extends Error {
  /** @param {number} status 0 if the server was not reached @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error @param {...number} statuses @returns {boolean} */
function refusedWith(error, ...statuses) {
  return error instanceof Refusal && statuses.includes(error.status);
}

/** @param {unknown} error @returns {string} */
function describe(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @typedef {{headers?: Record<string, string>, body?: Blob, onProgress?: (sent: number) => void}} Extras */

/**
 * Sends a WebDAV request through the tunnel. Not with fetch, which reports no progress.
 * @param {string} method @param {string} route @param {Extras} [extras] @returns {Promise<void>}
 */
function dav(method, route, { headers = {}, body, onProgress } = {}) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", base + "/tunnel");
    const all = { ...headers, "Bucketdav-Method": method, "Bucketdav-Target": route, "Content-Type": "application/octet-stream" };
    for (const [name, value] of Object.entries(all)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress?.(event.loaded);
    request.onloadend = () => {
      const { status, responseXML } = request;
      if (status >= 200 && status < 300) return resolve();
      const cause = responseXML?.getElementsByTagName("s:message")[0]?.textContent;
      const fallback = status ? `the server answered ${status}` : "the server cannot be reached";
      reject(new Refusal(status, status === 401 ? "you are signed out; reload the page" : cause ?? fallback));
    };
    request.send(body);
  });
}

/**
 * Repeats a request that is safe to repeat while its fault may pass.
 * @param {() => Promise<void>} send @returns {Promise<void>}
 */
async function persist(send) {
  for (let tries = 1; ; tries++) {
    try {
      return await send();
    } catch (error) {
      if (tries === 12 || !refusedWith(error, 0, 429, 502, 503, 504)) throw error;
      await new Promise((resume) => setTimeout(resume, tries * 1000));
    }
  }
}

/**
 * Asks a question, with a text field if there is an initial answer.
 * @param {string} text @param {string} verb @param {string} [initial]
 * @returns {Promise<string | null>} null if it is cancelled
 */
function ask(text, verb, initial) {
  const dialog = one("#question", HTMLDialogElement);
  const answer = one("#answer", HTMLInputElement);
  one("#question-text", HTMLElement).textContent = text;
  one("#agree", HTMLElement).textContent = verb;
  answer.hidden = initial === undefined;
  answer.required = !answer.hidden;
  answer.value = initial ?? "";
  dialog.returnValue = "";
  dialog.showModal();
  answer.select();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue ? answer.value : null), { once: true });
  });
}

/** @param {string} name @returns {string} */
function encodeName(name) {
  if (name.includes("/")) throw new Error("a name cannot hold a slash");
  return encodeURIComponent(name);
}

/** @typedef {{path: string[], file?: File}} Item A file to upload or, without one, a folder to make. */

/** @param {FileSystemEntry} entry @param {string[]} parent @returns {AsyncGenerator<Item>} */
async function* itemsOf(entry, parent) {
  const path = [...parent, entry.name];
  if (entry.isFile) {
    yield { path, file: await new Promise((resolve, reject) => /** @type {FileSystemFileEntry} */ (entry).file(resolve, reject)) };
    return;
  }
  yield { path };
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const children = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (children.length === 0) return;
    for (const child of children) yield* itemsOf(child, path);
  }
}

/** @param {HTMLElement} folder @returns {void} */
function enableUploads(folder) {
  const { route = "", uploads = "" } = folder.dataset;
  const chunkSize = Number(folder.dataset.chunk);
  let queue = Promise.resolve();
  let waiting = 0;
  let failed = false;

  /** @param {File} file @param {string} target @param {Record<string, string>} condition @param {HTMLProgressElement} bar @returns {Promise<void>} */
  async function sendFile(file, target, condition, bar) {
    const headers = { ...condition, "X-OC-Mtime": String(Math.floor(file.lastModified / 1000)) };
    bar.max = file.size || 1;
    if (file.size <= chunkSize) return dav("PUT", target, { headers, body: file, onProgress: (sent) => (bar.value = sent) });
    const upload = uploads + "web-" + crypto.getRandomValues(new Uint32Array(3)).join("-");
    const whole = { ...headers, Destination: target, "OC-Total-Length": String(file.size) };
    await dav("MKCOL", upload, { headers: whole });
    try {
      for (let offset = 0; offset < file.size; offset += chunkSize) {
        const body = file.slice(offset, offset + chunkSize);
        await persist(() => dav("PUT", `${upload}/${offset}`, { body, onProgress: (sent) => (bar.value = offset + sent) }));
      }
      await persist(() => dav("MOVE", upload + "/.file", { headers: whole }));
    } catch (error) {
      if (!refusedWith(error, 503)) await dav("DELETE", upload).catch(() => {});
      throw error;
    }
  }

  /** @param {Item} item @param {HTMLProgressElement} bar @returns {Promise<void>} */
  async function send({ path, file }, bar) {
    const target = route + path.map(encodeName).join("/");
    try {
      await (file ? sendFile(file, target, { "If-None-Match": "*" }, bar) : dav("MKCOL", target));
    } catch (error) {
      if (!refusedWith(error, file ? 412 : 405)) throw error;
      if (file && (await ask(`“${path.join("/")}” exists already. Replace it?`, "Replace")) !== null) await sendFile(file, target, {}, bar);
    }
    bar.value = bar.max;
  }

  /** @param {Item} item @returns {void} */
  function enqueue(item) {
    const [line, label, bar] = [document.createElement("li"), document.createElement("bdi"), document.createElement("progress")];
    label.textContent = bar.ariaLabel = item.path.join("/");
    bar.value = 0;
    line.append(label, bar);
    one("#transfers", HTMLElement).append(line);
    track(async () => {
      try {
        await send(item, bar);
      } catch (error) {
        failed = true;
        bar.replaceWith(Object.assign(document.createElement("span"), { className: "failed", textContent: describe(error) }));
      }
    });
  }

  /** Runs work after all before it, and shows the result when nothing is left. @param {() => Promise<void>} work @returns {void} */
  function track(work) {
    waiting++;
    queue = queue.then(work).catch((error) => {
      failed = true;
      showProblem(describe(error));
    }).then(() => {
      if (--waiting > 0) return;
      if (!failed) return location.reload();
      if (one("#problem", HTMLElement).hidden) showProblem("Some uploads failed. Reload the page to see those that arrived.");
    });
  }

  const picker = one("#picker", HTMLInputElement);
  one("#upload", HTMLElement).onclick = () => picker.click();
  picker.onchange = () => {
    for (const file of picker.files ?? []) enqueue({ path: [file.name], file });
    picker.value = "";
  };
  addEventListener("beforeunload", (event) => waiting > 0 && event.preventDefault());
  document.ondragover = (event) => {
    event.preventDefault();
    document.body.classList.add("dropping");
  };
  document.ondragleave = () => document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    event.preventDefault();
    document.body.classList.remove("dropping");
    for (const dropped of event.dataTransfer?.items ?? []) {
      const [entry, file] = [dropped.webkitGetAsEntry(), dropped.getAsFile()];
      if (entry?.isDirectory) {
        track(async () => {
          for await (const item of itemsOf(entry, [])) enqueue(item);
        });
      } else if (file) {
        enqueue({ path: [file.name], file });
      }
    }
  };
}

/** @param {string} text @returns {void} */
function showProblem(text) {
  Object.assign(one("#problem", HTMLElement), { textContent: text, hidden: false }).scrollIntoView({ block: "nearest" });
}

/** @param {HTMLElement} button @param {() => Promise<boolean>} change reports whether it made one @returns {void} */
function onChange(button, change) {
  button.onclick = () => change().then((made) => made && location.reload(), (error) => showProblem(describe(error)));
}

/** @param {HTMLElement} folder @returns {void} */
function enableChanges(folder) {
  const route = folder.dataset.route ?? "";
  onChange(one("#new-folder", HTMLElement), async () => {
    const name = await ask("Name of the new folder", "Create", "");
    if (name !== null) await dav("MKCOL", route + encodeName(name));
    return name !== null;
  });
  for (const row of folder.querySelectorAll("tbody tr")) {
    const { name: encoded = "", etag = "" } = /** @type {HTMLElement} */ (row).dataset;
    const shown = one("bdi", HTMLElement, row).textContent ?? "";
    onChange(one(".rename", HTMLElement, row), async () => {
      const name = await ask(`Rename “${shown}” to`, "Rename", shown);
      if (name === null || name === shown) return false;
      await dav("MOVE", route + encoded, { headers: { Destination: route + encodeName(name), Overwrite: "F" } });
      return true;
    });
    onChange(one(".delete", HTMLElement, row), async () => {
      if ((await ask(`Delete “${shown}”?`, "Delete")) === null) return false;
      await dav("DELETE", route + encoded, { headers: { "If-Match": `"${etag}"` } }).catch((error) => {
        throw refusedWith(error, 412) ? new Error(`“${shown}” has changed since this page was loaded; reload it first`) : error;
      });
      return true;
    });
  }
}

for (const time of document.querySelectorAll("time")) {
  time.textContent = new Date(time.dateTime).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}
for (const box of document.querySelectorAll(".copyable")) {
  const [text, button] = [one("pre", HTMLElement, box), one("button", HTMLElement, box)];
  button.onclick = async () => {
    getSelection()?.selectAllChildren(text); // all that is possible on a page without TLS
    await navigator.clipboard?.writeText(text.textContent ?? "");
    button.textContent = navigator.clipboard ? "Copied" : "Selected";
  };
}
document.querySelector("#restore-at")?.addEventListener("submit", () => {
  one("[name=at]", HTMLInputElement).value = new Date(one("#local-time", HTMLInputElement).value).toISOString();
});
if (document.querySelector("#upload")) {
  enableUploads(one("#folder", HTMLElement));
  enableChanges(one("#folder", HTMLElement));
}
