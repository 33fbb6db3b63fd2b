import { isDeepStrictEqual } from 'node:util';
import type { Content } from './content.js';
import type { ItemProperties } from './interfaces.js';
import type { Entry } from './menu-entries.js';

/** An entry with the id that a tray knows it by. */
export interface MenuNode extends Entry {
  readonly id: number;
  readonly children: readonly MenuNode[];
}

export type MenuContent = Pick<Content, 'menu' | 'onOpen'>;

/** What a tray has to be told after an update. */
export interface MenuChanges {
  readonly updated: { id: number; properties: ItemProperties }[];
  readonly removed: [id: number, names: string[]][];
  /** Like `removed`, for an icon that is replaced by an icon of the other kind. */
  readonly clearedIcons: [id: number, names: string[]][];
  /** The items whose lists of children differ. */
  readonly parents: number[];
}

const ROOT_ID = 0;

function compare(old: MenuNode, node: MenuNode, changes: MenuChanges): void {
  const { id, properties } = node;
  const before = new Map(Object.entries(old.properties));
  const updated = Object.entries(properties).filter(([name, value]) => !isDeepStrictEqual(before.get(name), value));
  const removed = [...before.keys()].filter((name) => !(name in properties));
  const idsBelow = ({ children }: MenuNode): number[] => children.map((child) => child.id);
  if (updated.length > 0) changes.updated.push({ id, properties: Object.fromEntries(updated) });
  const swapsIcon =
    updated.some(([name]) => name.startsWith('icon-')) && removed.some((name) => name.startsWith('icon-'));
  if (removed.length > 0) (swapsIcon ? changes.clearedIcons : changes.removed).push([id, removed]);
  if (!isDeepStrictEqual(idsBelow(old), idsBelow(node))) changes.parents.push(id);
}

/** A menu's items by id. An item keeps its id over updates, and no id is reused, so a late click hits no other item. */
export class MenuTree {
  #nodes = new Map<number, MenuNode>();
  #nextId = ROOT_ID;
  #revision = 1;

  constructor(content: MenuContent) {
    this.replace(content);
  }

  /** Grows whenever items come, go or move. */
  get revision(): number {
    return this.#revision;
  }

  get nodes(): ReadonlyMap<number, MenuNode> {
    return this.#nodes;
  }

  /** Returns the state of every check box and radio button in the same menu as the item `id`. */
  marksBeside(id: number): MenuChanges['updated'] {
    const siblings = [...this.#nodes.values()].find(({ children }) =>
      children.some((child) => child.id === id),
    )?.children;
    const marked = (siblings ?? []).filter(({ properties }) => 'toggle-state' in properties);
    return marked.map((each) => ({ id: each.id, properties: { 'toggle-state': each.properties['toggle-state'] } }));
  }

  replace({ menu, onOpen }: MenuContent): MenuChanges {
    const changes: MenuChanges = { updated: [], removed: [], clearedIcons: [], parents: [] };
    const nodes = new Map<number, MenuNode>();
    const place = (entry: Entry, old: MenuNode | undefined): MenuNode => {
      const id = old?.id ?? this.#nextId++;
      const known = new Map(old?.children.map((child) => [child.identity, child]));
      const node = { ...entry, id, children: entry.children.map((child) => place(child, known.get(child.identity))) };
      nodes.set(id, node);
      if (old !== undefined) compare(old, node, changes);
      return node;
    };
    place(
      { identity: '', properties: { 'children-display': 'submenu' }, onOpen, children: menu },
      this.#nodes.get(ROOT_ID),
    );
    this.#nodes = nodes;
    if (changes.parents.length > 0) this.#revision++;
    return changes;
  }
}
