import { standardError } from '../../base/standard-errors.js';
import { type Bus, Variant } from '../../index.js';
import type { RunHandler, Settings } from './content.js';
import { DBusMenu, type ItemProperties, type MenuLayout } from './interfaces.js';
import { MenuOpenings } from './menu-openings.js';
import { type MenuContent, type MenuNode, MenuTree } from './menu-tree.js';

/** Where an icon's connection has its menu. */
export const MENU_PATH = '/MenuBar';

/** Returns one property of an item, or the protocol's default if the item does not set it. */
function valueOf({ properties: given }: MenuNode, name: string): Variant {
  switch (name) {
    case 'type':
      return new Variant('s', given.type ?? 'standard');
    case 'disposition':
      return new Variant('s', 'normal');
    case 'label':
    case 'icon-name':
    case 'toggle-type':
    case 'children-display':
    case 'accessible-desc':
      return new Variant('s', given[name] ?? '');
    case 'enabled':
    case 'visible':
      return new Variant('b', given[name] ?? true);
    case 'toggle-state':
      return new Variant('i', given[name] ?? -1);
    case 'icon-data':
      return new Variant('ay', given[name] ?? []);
    case 'shortcut':
      return new Variant('aas', []);
    default:
      throw standardError('InvalidArgs', `a menu item has no property "${name}"`);
  }
}

/** Picks the properties that a tray has asked for. An empty list of names means all. */
function select({ id, properties }: MenuNode, names: readonly string[]): { id: number; properties: ItemProperties } {
  const wanted = Object.entries(properties).filter(([name]) => names.length === 0 || names.includes(name));
  return { id, properties: Object.fromEntries(wanted) };
}

/** A negative depth means all levels. */
function layoutOf(node: MenuNode, depth: number, names: readonly string[]): MenuLayout<ItemProperties> {
  const children = depth === 0 ? [] : node.children.map((child) => layoutOf(child, depth - 1, names));
  return { ...select(node, names), children };
}

/** Exports a menu until the connection ends. Returns the function that replaces its entries and tells the tray. */
export function serveMenu(
  bus: Bus,
  { iconThemePath }: Settings,
  content: MenuContent,
  runHandler: RunHandler,
): (content: MenuContent) => Promise<unknown> {
  const tree = new MenuTree(content);
  const openings = new MenuOpenings(runHandler);
  let changeCount = 0;
  let wasRead = false;
  const isUnknown = (id: number): boolean => !tree.nodes.has(id);
  const find = (id: number): MenuNode => {
    const node = tree.nodes.get(id);
    if (node === undefined) throw standardError('InvalidArgs', `the menu has no item ${id}`);
    return node;
  };
  /** Resolves with whether the menu has changed. */
  const prepare = async (id: number): Promise<boolean> => {
    const before = changeCount;
    await openings.run(id, find(id).onOpen);
    return changeCount !== before;
  };
  const deliver = (id: number, event: string): void => {
    const { click, onOpen, properties } = find(id);
    if (event === 'opened') void openings.run(id, onOpen);
    if (event === 'closed') openings.forget(id);
    if (event !== 'clicked') return;
    if (click) void runHandler(click);
    // Plasma moves the mark by itself, so it is told again what the marks are. A radio button moves its siblings' too.
    const marks = 'toggle-type' in properties ? tree.marksBeside(id) : [];
    if (marks.length > 0) exported.emit('ItemsPropertiesUpdated', marks, []).catch(() => undefined);
  };

  const exported = bus.export(MENU_PATH, DBusMenu, {
    methods: {
      GetLayout(parent, depth, names) {
        const node = find(parent);
        // Xfce never opens an empty menu, so a menu that only `onOpen` fills must be filled when it is first read.
        if (!wasRead && node.children.length === 0) void openings.run(parent, node.onOpen);
        wasRead = true;
        return [tree.revision, layoutOf(node, depth, names)];
      },
      GetGroupProperties: (ids, names) =>
        (ids.length === 0 ? [...tree.nodes.keys()] : Array.from(ids))
          .filter((id) => !isUnknown(id))
          .map((id) => select(find(id), names)),
      GetProperty: (id, name) => valueOf(find(id), name),
      Event: deliver,
      EventGroup(events) {
        const unknown: number[] = [];
        for (const [id, event] of events) {
          if (isUnknown(id)) unknown.push(id);
          else deliver(id, event);
        }
        return unknown;
      },
      AboutToShow: prepare,
      async AboutToShowGroup(ids) {
        const [known, unknown] = [ids.filter((id) => !isUnknown(id)), ids.filter(isUnknown)];
        const changed = await Promise.all(Array.from(known, prepare));
        return [known.filter((_, index) => changed[index]), unknown];
      },
    },
    properties: {
      Version: 3,
      TextDirection: 'ltr',
      Status: 'normal',
      IconThemePath: iconThemePath === '' ? [] : [iconThemePath],
    },
  });

  return (next) => {
    const { clearedIcons, updated, removed, parents } = tree.replace(next);
    const sent = [
      // Plasma applies a signal's removals last, and removing either kind of icon clears the other kind too.
      ...(clearedIcons.length > 0 ? [exported.emit('ItemsPropertiesUpdated', [], clearedIcons)] : []),
      ...(updated.length + removed.length > 0 ? [exported.emit('ItemsPropertiesUpdated', updated, removed)] : []),
      ...parents.map((parent) => exported.emit('LayoutUpdated', tree.revision, parent)),
    ];
    changeCount += sent.length;
    return Promise.all(sent);
  };
}
