// The dialog before an act.

import { $, h } from "./dom.js";

/** `act(reason)` runs while the dialog is open, so that a refusal is read beside what was asked. */
export function confirm({ title, body, verb, act }) {
  const dialog = $("confirm");
  const reason = h("input", { maxLength: 500, placeholder: "Reason for the audit log (optional)", ariaLabel: "Reason", style: { width: "100%" } });
  const refusal = h("p", { className: "bad", role: "alert" });
  const go = h("button", "primary", verb);
  go.onclick = async () => {
    go.disabled = true;
    try {
      await act(reason.value.trim() || null);
      dialog.close();
    } catch (error) {
      refusal.textContent = `Not done: ${error.message}`;
      go.disabled = false;
      go.focus();
    }
  };
  const cancel = h("button", { onclick: () => dialog.close() }, "Cancel");
  dialog.replaceChildren(h("h2", { id: "confirm-title" }, title), ...body, reason, refusal, h("div", "buttons", cancel, go));
  dialog.showModal();
  reason.focus();
}
