import { defineInterface, types } from '../../index.js';

/** A process, a session or a bus name. Users and groups, which polkit calls identities, have the same shape. */
const Subject = types.struct({ kind: 's', details: 'a{sv}' });

const ImplicitAuthorization = types.enum('u', {
  no: 0,
  auth_self: 1,
  auth_admin: 2,
  auth_self_keep: 3,
  auth_admin_keep: 4,
  yes: 5,
});

const Action = types.struct({
  id: 's',
  description: 's',
  message: 's',
  vendorName: 's',
  vendorUrl: 's',
  iconName: 's',
  allowAny: ImplicitAuthorization,
  allowInactive: ImplicitAuthorization,
  allowActive: ImplicitAuthorization,
  annotations: 'a{ss}',
});

const TemporaryAuthorization = types.struct({ id: 's', actionId: 's', subject: Subject, obtained: 't', expires: 't' });

/** polkit's daemon, which decides who may perform which action. */
export const Authority = defineInterface('org.freedesktop.PolicyKit1.Authority', {
  at: { destination: 'org.freedesktop.PolicyKit1', path: '/org/freedesktop/PolicyKit1/Authority' },
  methods: {
    EnumerateActions: { in: 's', out: [types.array(Action)] },
    CheckAuthorization: {
      in: [Subject, 's', 'a{ss}', types.flags('u', { allowUserInteraction: 1 }), 's'],
      out: [types.struct({ isAuthorized: 'b', isChallenge: 'b', details: 'a{ss}' })],
    },
    CancelCheckAuthorization: { in: 's' },
    RegisterAuthenticationAgent: { in: [Subject, 's', 's'] },
    RegisterAuthenticationAgentWithOptions: { in: [Subject, 's', 's', 'a{sv}'] },
    UnregisterAuthenticationAgent: { in: [Subject, 's'] },
    AuthenticationAgentResponse: { in: ['s', Subject] },
    AuthenticationAgentResponse2: { in: ['u', 's', Subject] },
    EnumerateTemporaryAuthorizations: { in: [Subject], out: [types.array(TemporaryAuthorization)] },
    RevokeTemporaryAuthorizations: { in: [Subject] },
    RevokeTemporaryAuthorizationById: { in: 's' },
  },
  signals: { Changed: '' },
  properties: {
    BackendName: 's',
    BackendVersion: 's',
    BackendFeatures: types.flags('u', { temporaryAuthorization: 1 }),
  },
});
