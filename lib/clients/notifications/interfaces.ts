import { defineInterface, types } from '../../index.js';

const Image = types.struct({
  width: 'i',
  height: 'i',
  rowStride: 'i',
  hasAlpha: 'b',
  bitsPerSample: 'i',
  channels: 'i',
  data: 'ay',
});

export const Hints = types.vardict({
  'action-icons': 'b',
  category: 's',
  'desktop-entry': 's',
  'image-data': Image,
  'image-path': 's',
  resident: 'b',
  'sound-file': 's',
  'sound-name': 's',
  'suppress-sound': 'b',
  transient: 'b',
  urgency: types.enum('y', { low: 0, normal: 1, critical: 2 }),
  value: 'i',
  x: 'i',
  y: 'i',
});

export const CloseReason = types.enum('u', { expired: 1, dismissed: 2, closed: 3, unknown: 4 });

/** The desktop's notification server. */
export const Notifications = defineInterface('org.freedesktop.Notifications', {
  at: { destination: 'org.freedesktop.Notifications', path: '/org/freedesktop/Notifications' },
  methods: {
    Notify: { in: ['s', 'u', 's', 's', 's', 'as', Hints, 'i'], out: 'u' },
    CloseNotification: { in: 'u' },
    GetCapabilities: { out: 'as' },
    GetServerInformation: { out: types.named({ name: 's', vendor: 's', version: 's', specVersion: 's' }) },
  },
  signals: { NotificationClosed: ['u', CloseReason], ActionInvoked: 'us', ActivationToken: 'us' },
});
