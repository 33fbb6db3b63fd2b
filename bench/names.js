export const destination = 'org.example.Bench';
export const path = '/bench';
export const BENCH = 'org.example.Bench';
export const PROPERTIES = 'org.freedesktop.DBus.Properties';
export const DEVICE_PATH = '/org/bluez/hci0/dev_0';
export const RULE = `type='signal',sender='${destination}',interface='${PROPERTIES}',member='PropertiesChanged',path='${DEVICE_PATH}'`;
