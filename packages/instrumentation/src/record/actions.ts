import { type Action, type ActionGroup, type Category, UNKNOWN_ACTION } from "@outturn/model";

/** An action's name, or its name with the group and category that the stats API sums it under. */
export type ActionLike = string | { readonly name: string; readonly group?: ActionGroup; readonly category?: Category };

export function toAction(action: ActionLike | undefined): Action {
  if (typeof action === "string") return { ...UNKNOWN_ACTION, name: action };
  if (typeof action?.name !== "string") return UNKNOWN_ACTION;
  return { name: action.name, group: action.group ?? "other", category: action.category ?? "others" };
}

/** `GET /users/:id` is `get_users_by_id_action`: a plain word, since the stats API takes names in paths and lists. */
export function actionNameOfRoute(method: string, pattern: string): string {
  const words = `${method}/${pattern}`
    .replace(/(:\w+)\([^/]*\)/g, "$1")
    .replace(/(?<!:):(?=\w)/g, "/by/")
    .replaceAll("*", "/any/")
    .toLowerCase()
    .match(/[\p{L}\p{N}]+/gu);
  return [...(words ?? []), ...(words?.length === 1 ? ["root"] : []), "action"].join("_");
}

const MOST_ROUTES = 5000;
const routeActions = new Map<string, Action>();

export function actionOfRoute(method: string, pattern: string): Action {
  const key = `${method} ${pattern}`;
  let action = routeActions.get(key);
  if (action === undefined) {
    if (routeActions.size >= MOST_ROUTES) routeActions.clear();
    action = toAction(actionNameOfRoute(method, pattern));
    routeActions.set(key, action);
  }
  return action;
}
