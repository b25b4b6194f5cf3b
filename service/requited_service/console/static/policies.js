// The ranking policies, in the order in which every view shows them.

import { html } from "./dom.js";

/** `method` is the paper's name, which simulations use. */
export const POLICIES = [
  { policy: "tu", method: "tu", summary: "Mutual interest, less congestion" },
  { policy: "welfare", method: "sw", summary: "The most matches overall" },
  { policy: "reciprocal", method: "reciprocal", summary: "Both preferences, multiplied" },
  { policy: "naive", method: "naive", summary: "The user's preference alone" },
];

/** The name beside the colour that the policy has in every plot. */
export const policyLabel = (policy) => html("span", { class: "policy", "data-policy": policy }, policy);
