// The ranking policies, in the order in which every view shows them.

import { html } from "./dom.js";
import registry from "./registry.js";

/** Each has `policy`, `summary`, `hasOwnScore`, `followsPrices` and `method`, its name in simulations. */
export const POLICIES = registry;

export const policyNamed = (name) => POLICIES.find(({ policy }) => policy === name);

/** What outcomes name in place of a policy. */
const OTHERS = ["own", "applicants", "unrecorded"];

/** The attributes that give a mark the colour of a policy: by its place, so that a new one has one too. */
export const inColourOf = (policy) => ({
  "data-policy": policy,
  "data-series": policyNamed(policy) ? POLICIES.indexOf(policyNamed(policy)) % 6 : OTHERS.includes(policy) ? policy : 5,
});

export const policyLabel = (policy) => html("span", { class: "policy", ...inColourOf(policy) }, policy);
