/* The cases of cases.js in C, as a yardstick. Usage: sd-bus CASE ADDRESS COUNT WARM_UP. It prints what worker.js prints. */
#include <time.h>
#include "../common.h"

static sd_bus *bus;
static const char *name;
static unsigned seen, paths = 1;

static int is(const char *other) { return strcmp(name, other) == 0; }

static double now(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * 1e6 + time.tv_nsec / 1e3;
}

static int on_done(sd_bus_message *reply, void *data, sd_bus_error *error) {
  ENSURE(!sd_bus_message_is_method_error(reply, NULL));
  return *(int *)data = 1;
}

static void work(unsigned count) {
  sd_bus_message *reply;
  int done = 0, value;
  if (is("serial") || is("calls")) {
    for (unsigned n = 0; n < count; n++) {
      CHECK(sd_bus_call_method(bus, NAME, PATH, NAME, "Add", NULL, &reply, "ii", n, 1));
      CHECK(sd_bus_message_read(reply, "i", &value));
      ENSURE(value == (int)n + 1);
      sd_bus_message_unref(reply);
    }
  } else if (is("concurrent")) {
    make_calls(bus, NAME, count, 64);
  } else if (is("emitting")) {
    for (unsigned sent = 0; sent < count; sent += 200) {
      for (unsigned n = 0; n < 200; n++) emit_change(bus, PATH, n);
      CHECK(sd_bus_call_method(bus, NAME, PATH, NAME, "TakeHeard", NULL, &reply, ""));
      CHECK(sd_bus_message_read(reply, "u", &value));
      ENSURE(value == 200);
      sd_bus_message_unref(reply);
    }
  } else if (is("serving")) {
    CHECK(sd_bus_call_method_async(bus, NULL, NAME, PATH, NAME, "Drive", on_done, &done, "u", count));
    while (!done) step(bus);
  } else {
    seen = 0;
    CHECK(sd_bus_call_method_async(bus, NULL, NAME, PATH, NAME, "Flood", on_done, &done, "uu", count, paths));
    while (!done) step(bus);
    ENSURE(seen == count);
  }
}

static const sd_bus_vtable methods[] = {SD_BUS_VTABLE_START(0), SD_BUS_METHOD("Add", "ii", "i", add, 0), SD_BUS_VTABLE_END};

int main(int argc, char **argv) {
  unsigned count = atoi(argv[3]);
  char path[64];
  name = argv[1];
  bus = open_bus(argv[2]);
  if (is("serving")) CHECK(sd_bus_add_object_vtable(bus, NULL, PATH, NAME, methods, NULL));
  if (is("subscriptions")) paths = 500;
  for (unsigned i = 0; (is("signals") || is("saturated") || is("subscriptions")) && i < paths; i++) {
    sprintf(path, DEVICE_PREFIX "%u", i);
    CHECK(sd_bus_match_signal(bus, NULL, NAME, path, PROPERTIES, "PropertiesChanged", count_change, &seen));
  }

  if (atoi(argv[4]) > 0) work(atoi(argv[4]));
  double cpu = now(CLOCK_PROCESS_CPUTIME_ID), wall = now(CLOCK_MONOTONIC);
  work(count);
  cpu = now(CLOCK_PROCESS_CPUTIME_ID) - cpu;
  wall = now(CLOCK_MONOTONIC) - wall;

  /* getrusage would count the memory of the process that started us. */
  char line[128];
  double peak = 0;
  for (FILE *status = fopen("/proc/self/status", "r"); fgets(line, sizeof line, status);) sscanf(line, "VmHWM: %lf", &peak);
  printf("{\"cpu\":%f,\"wall\":%f,\"memory\":%f}\n", cpu / count, wall / count, peak / 1024);
}
