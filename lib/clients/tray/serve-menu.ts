import { type Bus, DBusError, Variant } from '../../index.js';
import type { RunHandler, Settings } from './content.js';
import { DBusMenu, type ItemProperties, type MenuLayout } from './interfaces.js';
import type { Entry } from './menu-entries.js';
import { type MenuNode, MenuTree } from './menu-tree.js';

/** Where an icon's connection has its menu. */
export const MENU_PATH = '/MenuBar';

const invalid = (message: string): DBusError => new DBusError('org.freedesktop.DBus.Error.InvalidArgs', message);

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
      throw invalid(`a menu item has no property "${name}"`);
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
  entries: readonly Entry[],
  runHandler: RunHandler,
): (entries: readonly Entry[]) => Promise<unknown> {
  const tree = new MenuTree(entries);
  const isUnknown = (id: number): boolean => !tree.nodes.has(id);
  const find = (id: number): MenuNode => {
    const node = tree.nodes.get(id);
    if (node === undefined) throw invalid(`the menu has no item ${id}`);
    return node;
  };
  const deliver = (id: number, event: string): void => {
    const { click } = find(id);
    if (event === 'clicked' && click) runHandler(click);
  };

  const exported = bus.export(MENU_PATH, DBusMenu, {
    methods: {
      GetLayout: (parent, depth, names) => [tree.revision, layoutOf(find(parent), depth, names)],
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
      // Every change has been announced, so a tray never has to read again before it shows a menu.
      AboutToShow(id) {
        find(id);
        return false;
      },
      AboutToShowGroup: (ids) => [[], ids.filter(isUnknown)],
    },
    properties: {
      Version: 3,
      TextDirection: 'ltr',
      Status: 'normal',
      IconThemePath: iconThemePath === '' ? [] : [iconThemePath],
    },
  });

  return (next) => {
    const { updated, removed, parents } = tree.replace(next);
    return Promise.all([
      updated.length + removed.length > 0 && exported.emit('ItemsPropertiesUpdated', updated, removed),
      ...parents.map((parent) => exported.emit('LayoutUpdated', tree.revision, parent)),
    ]);
  };
}
