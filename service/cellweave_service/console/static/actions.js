// What an operator can do: plan, approve, reject, roll back, pause and resume.

import { get, path, post } from "./api.js";
import { confirm } from "./confirm.js";
import { diffView, incomparable } from "./diff.js";
import { $, fill, h, pill, toast } from "./dom.js";
import { planName, when } from "./format.js";
import { actor, outcome } from "./lists.js";

const JOB_POLL_MS = 400;

export class Actions {
  #planning = false;

  /** `board` has the network's `route`, its `status` and `refresh()`. */
  constructor(board, allowed) {
    Object.assign(this, { board, allowed });
    const reported = (action) => () => action.call(this).catch((error) => toast(`Not done: ${error.message}`));
    $("plan-now").onclick = reported(this.planNow);
    $("roll-back").onclick = reported(this.rollBack);
    $("pause").onclick = reported(this.togglePause);
  }

  show() {
    if (this.board.closed) return;
    const { publish, paused, pause, rollback_plan_id } = this.board.status;
    const mode = paused ? pill("Paused", "warn") : pill(publish === "auto" ? "Automatic" : "On approval", "good");
    if (pause) mode.title = `Since ${when(pause.at)}: ${pause.action} by ${actor(pause)}`;
    fill($("mode"), mode);
    $("actions").hidden = !this.allowed;
    // Not `disabled`, which would drop the keyboard's focus.
    $("plan-now").ariaDisabled = String(this.#planning);
    $("plan-now").textContent = this.#planning ? "Planning…" : "Plan now";
    $("roll-back").disabled = !rollback_plan_id;
    $("roll-back").title = rollback_plan_id ? "" : "No earlier plan is kept";
    $("pause").textContent = paused ? "Resume" : "Pause";
  }

  async planNow() {
    if (this.#planning) return;
    this.#planning = true;
    this.show();
    try {
      let job = await post(`${this.board.route}/jobs`, {});
      while (["queued", "running"].includes(job.state)) {
        await new Promise((resolve) => setTimeout(resolve, JOB_POLL_MS));
        if (this.board.closed) return;
        job = await get(path`/jobs/${job.id}`);
      }
      toast(job.state === "failed" ? `The job failed: ${job.error}` : outcome(job) || `The job ended as ${job.state}`);
      this.board.refresh();
    } finally {
      this.#planning = false;
      this.show();
    }
  }

  #ask({ route, fields, done, ...dialog }) {
    if (this.board.closed) return;
    const act = async (reason) => {
      await post(this.board.route + route, { ...fields, reason });
      toast(done);
      this.board.refresh();
    };
    confirm({ ...dialog, act });
  }

  /** The dialog holds on to one plan, so a newer one cannot be approved unseen. */
  approve(id, changes) {
    const name = planName(id);
    this.#ask({
      title: `Put plan ${name} in force?`, verb: "Approve", body: [changes],
      route: path`/plans/${id}/approve`, done: `Plan ${name} is in force`,
    });
  }

  reject(id) {
    const name = planName(id);
    this.#ask({
      title: `Reject plan ${name}?`, verb: "Reject", body: [h("p", null, "What is in force stays as it is.")],
      route: path`/plans/${id}/reject`, done: `Plan ${name} was rejected`,
    });
  }

  async rollBack() {
    const id = this.board.status.rollback_plan_id;
    const diff = await get(this.board.route + path`/plans/${id}/diff`).catch(incomparable);
    this.#ask({
      title: `Roll back to plan ${planName(id)}?`, verb: "Roll back",
      body: [h("p", null, "This also pauses the network, so that the next round does not undo it."), diffView(diff)],
      route: "/rollback", fields: { plan_id: id }, done: `Plan ${planName(id)} is back in force`,
    });
  }

  async togglePause() {
    const [verb, effect, done] = this.board.status.paused
      ? ["Resume", "New plans go out again, or are held for approval.", "Resumed"]
      : ["Pause", "The plan in force stays, and no new plan goes out until you resume.", "Paused"];
    this.#ask({ title: `${verb} this network?`, verb, body: [h("p", null, effect)], route: `/${verb.toLowerCase()}`, done });
  }
}
