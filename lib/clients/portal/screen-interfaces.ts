import { defineInterface, types } from '../../index.js';
import { at, NewSession, RequestOnly, token, version } from './common-interfaces.js';

const cursorModes = { hidden: 1, embedded: 2, metadata: 4 } as const;
const SourceTypes = types.flags('u', { monitor: 1, window: 2, virtual: 4 });
const DeviceTypes = types.flags('u', { keyboard: 1, pointer: 2, touchscreen: 4 });
const KeyState = types.enum('u', { released: 0, pressed: 1 });
const Shortcuts = types.array(
  types.struct({
    id: 's',
    details: types.vardict({ description: 's', preferred_trigger: 's', trigger_description: 's' }),
  }),
);
const persistence = {
  restore_token: 's',
  persist_mode: types.enum('u', { never: 0, 'while-running': 1, 'until-revoked': 2 }),
} as const;
const Placement = types.vardict({ ...token, 'show-preview': 'b', 'set-on': 's' });

/** Takes a picture of the screen, or picks a colour from it. */
export const Screenshot = defineInterface('org.freedesktop.portal.Screenshot', {
  at,
  methods: {
    Screenshot: { in: ['s', types.vardict({ ...token, modal: 'b', interactive: 'b' })], out: 'o' },
    PickColor: { in: ['s', RequestOnly], out: 'o' },
  },
  properties: { version },
});

/** Streams monitors and windows, through PipeWire. */
export const ScreenCast = defineInterface('org.freedesktop.portal.ScreenCast', {
  at,
  methods: {
    CreateSession: { in: [NewSession], out: 'o' },
    SelectSources: {
      in: [
        'o',
        types.vardict({
          ...token,
          types: SourceTypes,
          multiple: 'b',
          cursor_mode: types.enum('u', cursorModes),
          ...persistence,
        }),
      ],
      out: 'o',
    },
    Start: { in: ['o', 's', RequestOnly], out: 'o' },
    OpenPipeWireRemote: { in: 'oa{sv}', out: 'h' },
  },
  properties: { AvailableSourceTypes: SourceTypes, AvailableCursorModes: types.flags('u', cursorModes), version },
});

/** Sends keyboard, pointer and touch input to the desktop. `ConnectToEIS` needs version 2. */
export const RemoteDesktop = defineInterface('org.freedesktop.portal.RemoteDesktop', {
  at,
  methods: {
    CreateSession: { in: [NewSession], out: 'o' },
    SelectDevices: { in: ['o', types.vardict({ ...token, types: DeviceTypes, ...persistence })], out: 'o' },
    Start: { in: ['o', 's', RequestOnly], out: 'o' },
    NotifyPointerMotion: { in: 'oa{sv}dd' },
    NotifyPointerMotionAbsolute: { in: 'oa{sv}udd' },
    NotifyPointerButton: { in: ['o', 'a{sv}', 'i', KeyState] },
    NotifyPointerAxis: { in: ['o', types.vardict({ finish: 'b' }), 'd', 'd'] },
    NotifyPointerAxisDiscrete: { in: ['o', 'a{sv}', types.enum('u', { vertical: 0, horizontal: 1 }), 'i'] },
    NotifyKeyboardKeycode: { in: ['o', 'a{sv}', 'i', KeyState] },
    NotifyKeyboardKeysym: { in: ['o', 'a{sv}', 'i', KeyState] },
    NotifyTouchDown: { in: 'oa{sv}uudd' },
    NotifyTouchMotion: { in: 'oa{sv}uudd' },
    NotifyTouchUp: { in: 'oa{sv}u' },
    ConnectToEIS: { in: 'oa{sv}', out: 'h', optional: true },
  },
  properties: { AvailableDeviceTypes: DeviceTypes, version },
});

/** Binds keys that work whichever window has the focus. */
export const GlobalShortcuts = defineInterface('org.freedesktop.portal.GlobalShortcuts', {
  at,
  methods: {
    CreateSession: { in: [NewSession], out: 'o' },
    BindShortcuts: { in: ['o', Shortcuts, 's', RequestOnly], out: 'o' },
    ListShortcuts: { in: ['o', RequestOnly], out: 'o' },
  },
  signals: { Activated: 'osta{sv}', Deactivated: 'osta{sv}', ShortcutsChanged: ['o', Shortcuts] },
  properties: { version },
});

/** Sets the background picture. */
export const Wallpaper = defineInterface('org.freedesktop.portal.Wallpaper', {
  at,
  methods: {
    SetWallpaperURI: { in: ['s', 's', Placement], out: 'o' },
    SetWallpaperFile: { in: ['s', 'h', Placement], out: 'o' },
  },
  properties: { version },
});
