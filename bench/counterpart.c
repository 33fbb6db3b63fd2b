/* The sd-bus service that every library is measured against. Usage: counterpart ADDRESS */
#include "common.h"

static sd_bus *second;
static unsigned heard;

/* Emits `count` changes, spread over `paths` devices, then replies. */
static int flood(sd_bus_message *call, void *data, sd_bus_error *error) {
  sd_bus *bus = sd_bus_message_get_bus(call);
  unsigned count, paths;
  char path[64];
  CHECK(sd_bus_message_read(call, "uu", &count, &paths));
  for (unsigned i = 0; i < count; i++) {
    sprintf(path, DEVICE_PREFIX "%u", i % paths);
    emit_change(bus, path, i);
    CHECK(sd_bus_flush(bus));
  }
  return sd_bus_reply_method_return(call, "");
}

/* Calls the caller's Add `count` times with 64 in flight, then replies. */
static int drive(sd_bus_message *call, void *data, sd_bus_error *error) {
  unsigned count;
  CHECK(sd_bus_message_read(call, "u", &count));
  make_calls(second, sd_bus_message_get_sender(call), count, 64);
  return sd_bus_reply_method_return(call, "");
}

/* Replies with how many changes have arrived, in order, since the last such call. */
static int take_heard(sd_bus_message *call, void *data, sd_bus_error *error) {
  unsigned count = heard;
  heard = 0;
  return sd_bus_reply_method_return(call, "u", count);
}

/* Replies with devices shaped like BlueZ's, whose paths have this format. */
static int reply_with_devices(sd_bus_message *call, unsigned count, const char *format) {
  sd_bus_message *reply;
  CHECK(sd_bus_message_new_method_return(call, &reply));
  CHECK(sd_bus_message_open_container(reply, 'a', "{oa{sa{sv}}}"));
  for (unsigned i = 0; i < count; i++) {
    char path[64], address[32], name[32];
    sprintf(path, format, i);
    sprintf(address, "AA:BB:CC:DD:EE:%02X", i);
    sprintf(name, "Device %u", i);
    CHECK(sd_bus_message_append(
        reply, "{oa{sa{sv}}}", path, 3, "org.freedesktop.DBus.Introspectable", 0, PROPERTIES, 0, DEVICE, 14,
        "RSSI", "n", -(int)(i % 100), "Address", "s", address, "AddressType", "s", "public", "Name", "s", name,
        "Alias", "s", name, "Paired", "b", 0, "Trusted", "b", 0, "Blocked", "b", 0, "Connected", "b", 1,
        "LegacyPairing", "b", 0, "ServicesResolved", "b", 0, "Adapter", "o", "/org/bluez/hci0",
        "UUIDs", "as", 3, "00001800-0000-1000-8000-00805f9b34fb", "00001801-0000-1000-8000-00805f9b34fb",
        "0000180f-0000-1000-8000-00805f9b34fb", "ManufacturerData", "a{qv}", 1, 76, "ay", 8, 1, 2, 3, 4, 5, 6, 7, 8));
  }
  CHECK(sd_bus_message_close_container(reply));
  CHECK(sd_bus_send(NULL, reply, NULL));
  sd_bus_message_unref(reply);
  return 1;
}

static int get_managed_objects(sd_bus_message *call, void *data, sd_bus_error *error) {
  return reply_with_devices(call, 200, DEVICE_PREFIX "AA_BB_CC_DD_EE_%02X");
}

/* The ObjectManager of the devices that `flood` changes. */
static int serve_tree(sd_bus_message *call, void *data, sd_bus_error *error) {
  if (!sd_bus_message_is_method_call(call, NULL, "GetManagedObjects")) return 0;
  return reply_with_devices(call, 1000, DEVICE_PREFIX "%u");
}

static const sd_bus_vtable methods[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_METHOD("Add", "ii", "i", add, 0),
    SD_BUS_METHOD("Flood", "uu", "", flood, 0),
    SD_BUS_METHOD("Drive", "u", "", drive, 0),
    SD_BUS_METHOD("TakeHeard", "", "u", take_heard, 0),
    SD_BUS_METHOD("GetManagedObjects", "", "a{oa{sa{sv}}}", get_managed_objects, 0),
    SD_BUS_VTABLE_END,
};

int main(int argc, char **argv) {
  sd_bus *bus = open_bus(argv[1]);
  second = open_bus(argv[1]);
  CHECK(sd_bus_add_object_vtable(bus, NULL, PATH, NAME, methods, NULL));
  CHECK(sd_bus_add_object(bus, NULL, "/org/bluez", serve_tree, NULL));
  CHECK(sd_bus_match_signal(bus, NULL, NULL, PATH, PROPERTIES, "PropertiesChanged", count_change, &heard));
  CHECK(sd_bus_request_name(bus, NAME, 0));
  CHECK(sd_bus_flush(second));
  puts("ready");
  fflush(stdout);
  for (;;) step(bus);
}
