import { defineInterface, type Read, type TypeMapping, types, type Written } from '../../index.js';

/** One picture in several sizes. A pixel is four bytes: alpha, red, green and blue. */
const Pixmaps = types.array(types.struct({ width: 'i', height: 'i', argb: 'ay' }));

const Status = types.enum('s', { passive: 'Passive', active: 'Active', attention: 'NeedsAttention' });

/** An icon in a tray. It announces changes by signals such as `NewIcon`. Many icons lack some of the properties. */
export const StatusNotifierItem = defineInterface('org.kde.StatusNotifierItem', {
  at: { path: '/StatusNotifierItem' },
  emits: false,
  methods: {
    Activate: { in: 'ii' },
    SecondaryActivate: { in: 'ii' },
    ContextMenu: { in: 'ii' },
    Scroll: { in: 'is' },
    ProvideXdgActivationToken: { in: 's' },
  },
  signals: {
    NewTitle: '',
    NewIcon: '',
    NewAttentionIcon: '',
    NewOverlayIcon: '',
    NewMenu: '',
    NewToolTip: '',
    NewStatus: [Status],
  },
  properties: {
    Id: { type: 's', optional: true },
    Category: {
      type: types.enum('s', {
        application: 'ApplicationStatus',
        communications: 'Communications',
        system: 'SystemServices',
        hardware: 'Hardware',
      }),
      optional: true,
    },
    Title: { type: 's', optional: true },
    Status: { type: Status, optional: true },
    WindowId: { type: 'i', optional: true },
    Menu: { type: 'o', optional: true },
    ItemIsMenu: { type: 'b', optional: true },
    IconThemePath: { type: 's', optional: true },
    IconName: { type: 's', optional: true },
    IconPixmap: { type: Pixmaps, optional: true },
    OverlayIconName: { type: 's', optional: true },
    OverlayIconPixmap: { type: Pixmaps, optional: true },
    AttentionIconName: { type: 's', optional: true },
    AttentionIconPixmap: { type: Pixmaps, optional: true },
    AttentionMovieName: { type: 's', optional: true },
    ToolTip: { type: types.struct({ iconName: 's', iconPixmap: Pixmaps, title: 's', body: 's' }), optional: true },
  },
});

/** The list of a desktop's tray icons, and of the trays that show them. */
export const StatusNotifierWatcher = defineInterface('org.kde.StatusNotifierWatcher', {
  at: { destination: 'org.kde.StatusNotifierWatcher', path: '/StatusNotifierWatcher' },
  emits: false,
  methods: { RegisterStatusNotifierItem: { in: 's' }, RegisterStatusNotifierHost: { in: 's' } },
  signals: {
    StatusNotifierItemRegistered: 's',
    StatusNotifierItemUnregistered: 's',
    StatusNotifierHostRegistered: '',
    StatusNotifierHostUnregistered: '',
  },
  properties: { RegisteredStatusNotifierItems: 'as', IsStatusNotifierHostRegistered: 'b', ProtocolVersion: 'i' },
});

const ItemProperties = types.vardict({
  type: 's',
  label: 's',
  enabled: 'b',
  visible: 'b',
  'icon-name': 's',
  'icon-data': 'ay',
  shortcut: 'aas',
  'toggle-type': 's',
  'toggle-state': 'i',
  'children-display': 's',
  disposition: 's',
  'accessible-desc': 's',
});

/** The properties of one menu item, as a program sends them. */
export type ItemProperties = Written<typeof ItemProperties>;

/** A menu item together with the items below it, as `GetLayout` returns them. */
export interface MenuLayout<Properties = Read<typeof ItemProperties>> {
  /** The item's ID. The root of the menu is 0. */
  id: number;
  /** The item's properties, such as `label`. */
  properties: Properties;
  /** The items of the item's submenu. */
  children: MenuLayout<Properties>[];
}

const Layout: TypeMapping<MenuLayout, MenuLayout<ItemProperties>> = types.struct({
  id: 'i',
  properties: ItemProperties,
  children: types.array(types.variant(types.lazy('(ia{sv}av)', () => Layout))),
});

const Items = types.array(types.struct({ id: 'i', properties: ItemProperties }));

/** A menu that one program describes and another draws. */
export const DBusMenu = defineInterface('com.canonical.dbusmenu', {
  methods: {
    GetLayout: { in: 'iias', out: ['u', Layout] },
    GetGroupProperties: { in: 'aias', out: [Items] },
    GetProperty: { in: 'is', out: 'v' },
    Event: { in: 'isvu' },
    EventGroup: { in: 'a(isvu)', out: 'ai' },
    AboutToShow: { in: 'i', out: 'b' },
    AboutToShowGroup: { in: 'ai', out: 'aiai' },
  },
  signals: { ItemsPropertiesUpdated: [Items, 'a(ias)'], LayoutUpdated: 'ui', ItemActivationRequested: 'iu' },
  properties: { Version: 'u', TextDirection: 's', Status: 's', IconThemePath: { type: 'as', optional: true } },
});
