/*
 * A network with delay, a rate, a short queue and faults, between network namespaces.
 *
 *   relay ROUND_TRIP_MS MBIT QUEUE_KB LOSS REORDER DUPLICATE SEED NAMESPACE...
 *
 * Each namespace gets a tun device, eth0. The n-th one, counted from 1, is the host whose IPv4
 * address ends in n. What a host sends waits in its own tail-drop queue, leaves at the rate, and
 * arrives half a round trip later. The three faults are percentages of the packets.
 *
 * The relay shares the cores with what it measures, so it has to be cheap. It takes whole batches
 * from the kernel, as a network card with segmentation offload does, and decides the fate of each
 * packet in them. Neighbours that share a fate are delivered together, as receive offload would.
 *
 * Each line on standard input is answered with the counts since the line before, as JSON. The
 * relay ends when its standard input does.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <linux/virtio_net.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#ifndef TUN_F_USO4 /* Linux has had these since 6.2, which is newer than many systems' headers. */
#define TUN_F_USO4 0x20
#define TUN_F_USO6 0x40
#endif

enum { MAX_HOSTS = 64, READS_PER_TURN = 16, TCP_CWR = 0x80 };

/* Packets are delivered together only if the link carries them all within this time. */
static const double COALESCE_S = 250e-6;

/* A reordered packet arrives this much later than it should. */
static const double REORDER_S = 3e-3;

/* What a tun device reads and writes: one IP packet, or a batch under one set of headers. */
struct batch {
  struct virtio_net_hdr offload;
  unsigned char ip[];
};

/* How a batch divides into packets. */
struct layout {
  int header_bytes, payload_bytes, segment_bytes, packets;
};

struct delivery {
  struct delivery *next;
  double due_s;
  int device, length;
  unsigned char batch[];
};

/* Deliveries in the order in which they are due. */
struct line {
  struct delivery *first, *last;
};

struct host {
  int device;
  double idle_at_s; /* When its queue will have drained. */
  struct line on_time, late;
};

enum fate { DELIVERED, DROPPED, REORDERED, DUPLICATED };

static struct host hosts[MAX_HOSTS];
static int host_count;
static double delay_s, bytes_per_s, queue_bytes, loss, reorder, duplicate;
static struct counts {
  long packets, overflowed, lost, reordered, duplicated;
} counts;

static double seconds(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void check(bool succeeded, const char *what) {
  if (!succeeded) {
    perror(what);
    exit(1);
  }
}

static int open_device(const char *namespace) {
  char path[256];
  snprintf(path, sizeof path, "/run/netns/%s", namespace);
  check(setns(open(path, O_RDONLY), CLONE_NEWNET) == 0, path);
  int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  struct ifreq request = {.ifr_name = "eth0", .ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR};
  check(device >= 0 && ioctl(device, TUNSETIFF, &request) == 0, "/dev/net/tun");
  unsigned tcp = TUN_F_CSUM | TUN_F_TSO4;
  /* An older kernel cuts UDP up before it reaches the relay, which is only slower. */
  check(ioctl(device, TUNSETOFFLOAD, tcp | TUN_F_USO4 | TUN_F_USO6) == 0 ||
            ioctl(device, TUNSETOFFLOAD, tcp) == 0,
        "offload");
  return device;
}

static struct layout layout_of(const struct batch *batch, int ip_bytes) {
  if (batch->offload.gso_type == VIRTIO_NET_HDR_GSO_NONE) {
    return (struct layout){.header_bytes = ip_bytes, .packets = 1};
  }
  struct iphdr ip;
  struct tcphdr tcp;
  memcpy(&ip, batch->ip, sizeof ip);
  memcpy(&tcp, batch->ip + 4 * ip.ihl, sizeof tcp);
  int header = 4 * ip.ihl + (ip.protocol == IPPROTO_TCP ? 4 * tcp.doff : (int)sizeof(struct udphdr));
  int segment = batch->offload.gso_size;
  return (struct layout){header, ip_bytes - header, segment, howmany(ip_bytes - header, segment)};
}

/* Returns the bytes of payload in the packets from `first` up to `end`. */
static int payload_of(struct layout layout, int first, int end) {
  return MIN(end * layout.segment_bytes, layout.payload_bytes) - first * layout.segment_bytes;
}

static unsigned short ip_checksum(const unsigned char *header, int length) {
  unsigned sum = 0;
  for (int at = 0; at < length; at += 2) {
    sum += header[at] << 8 | header[at + 1];
  }
  sum = (sum & 0xFFFF) + (sum >> 16);
  return htons(~(sum + (sum >> 16)));
}

/*
 * Corrects the headers of a part cut from a batch. TCP's and UDP's checksums stay as they are: the
 * batch is marked as not yet summed, and the kernel that receives it checks none.
 */
static void correct_headers(struct batch *part, struct layout whole, int first, int end) {
  struct iphdr ip;
  memcpy(&ip, part->ip, sizeof ip);
  int ip_bytes = whole.header_bytes + payload_of(whole, first, end);
  unsigned char *transport = part->ip + 4 * ip.ihl;
  if (ip.protocol == IPPROTO_TCP) {
    struct tcphdr tcp;
    memcpy(&tcp, transport, sizeof tcp);
    tcp.th_seq = htonl(ntohl(tcp.th_seq) + first * whole.segment_bytes);
    tcp.th_flags &= ~((end < whole.packets ? TH_FIN | TH_PUSH : 0) | (first > 0 ? TCP_CWR : 0));
    memcpy(transport, &tcp, sizeof tcp);
  } else {
    struct udphdr udp;
    memcpy(&udp, transport, sizeof udp);
    udp.len = htons(ip_bytes - 4 * ip.ihl);
    memcpy(transport, &udp, sizeof udp);
  }
  ip.tot_len = htons(ip_bytes);
  ip.id = htons(ntohs(ip.id) + first);
  ip.check = 0;
  memcpy(part->ip, &ip, sizeof ip);
  ip.check = ip_checksum(part->ip, 4 * ip.ihl);
  memcpy(part->ip, &ip, sizeof ip);
  part->offload.hdr_len = whole.header_bytes;
  if (end - first == 1) {
    part->offload.gso_type = VIRTIO_NET_HDR_GSO_NONE;
    part->offload.gso_size = 0;
  }
}

/* Puts a copy of the packets from `first` up to `end` on a line. */
static void schedule(struct line *line, double due_s, int device, const struct batch *batch,
                     struct layout layout, int first, int end) {
  if (first == end) {
    return;
  }
  int head = sizeof *batch + layout.header_bytes, payload = payload_of(layout, first, end);
  struct delivery *delivery = malloc(sizeof *delivery + head + payload);
  check(delivery != NULL, "malloc");
  *delivery = (struct delivery){.due_s = due_s, .device = device, .length = head + payload};
  memcpy(delivery->batch, batch, head);
  memcpy(delivery->batch + head, batch->ip + layout.header_bytes + first * layout.segment_bytes,
         payload);
  if (end - first < layout.packets) {
    correct_headers((struct batch *)delivery->batch, layout, first, end);
  }
  *(line->first ? &line->last->next : &line->first) = delivery;
  line->last = delivery;
}

/* Decides what becomes of one packet, and lets it take its time on the link. */
static enum fate admit(struct host *from, int bytes, double now_s) {
  counts.packets++;
  double starts_s = MAX(from->idle_at_s, now_s);
  if ((starts_s - now_s) * bytes_per_s + bytes > queue_bytes) {
    counts.overflowed++;
    return DROPPED;
  }
  from->idle_at_s = starts_s + bytes / bytes_per_s;
  double draw = drand48();
  if (draw < loss) {
    counts.lost++;
    return DROPPED;
  } else if (draw < loss + reorder) {
    counts.reordered++;
    return REORDERED;
  } else if (draw < loss + reorder + duplicate) {
    counts.duplicated++;
    return DUPLICATED;
  }
  return DELIVERED;
}

static void forward(struct host *from, const struct batch *batch, int ip_bytes, double now_s) {
  struct iphdr ip;
  memcpy(&ip, batch->ip, sizeof ip);
  int to = (int)(ntohl(ip.daddr) & 0xFF) - 1;
  if (ip.version != 4 || to < 0 || to >= host_count) {
    return;
  }
  int device = hosts[to].device;
  struct layout layout = layout_of(batch, ip_bytes);
  int first = 0; /* The packets from here on have not been scheduled yet. */
  for (int packet = 0; packet < layout.packets; packet++) {
    double before_s = from->idle_at_s + delay_s;
    enum fate fate = admit(from, layout.header_bytes + payload_of(layout, packet, packet + 1), now_s);
    double due_s = from->idle_at_s + delay_s;
    if (fate == DROPPED || fate == REORDERED) {
      schedule(&from->on_time, before_s, device, batch, layout, first, packet);
      first = packet + 1;
    } else if (packet + 1 == layout.packets ||
               payload_of(layout, first, packet + 2) > COALESCE_S * bytes_per_s) {
      schedule(&from->on_time, due_s, device, batch, layout, first, packet + 1);
      first = packet + 1;
    }
    if (fate == REORDERED || fate == DUPLICATED) {
      schedule(&from->late, due_s + REORDER_S, device, batch, layout, packet, packet + 1);
    }
  }
}

static void receive(struct host *from) {
  static _Alignas(struct batch) unsigned char buffer[sizeof(struct batch) + IP_MAXPACKET];
  for (int i = 0; i < READS_PER_TURN; i++) {
    int length = read(from->device, buffer, sizeof buffer);
    if (length <= 0) {
      return;
    }
    forward(from, (struct batch *)buffer, length - sizeof(struct batch), seconds(CLOCK_MONOTONIC));
  }
}

/* Delivers what is due on a line, and returns when the next is, or else the given time. */
static double deliver(struct line *line, double now_s, double next_s) {
  while (line->first && line->first->due_s <= now_s) {
    struct delivery *delivery = line->first;
    line->first = delivery->next;
    if (write(delivery->device, delivery->batch, delivery->length) < 0) {
      counts.lost++; /* The host's device is down. */
    }
    free(delivery);
  }
  return line->first ? MIN(next_s, line->first->due_s) : next_s;
}

static void report(void) {
  static double cpu_before_s;
  double cpu_s = seconds(CLOCK_PROCESS_CPUTIME_ID);
  printf("{\"packets\": %ld, \"overflowed\": %ld, \"lost\": %ld, \"reordered\": %ld,"
         " \"duplicated\": %ld, \"cpu_seconds\": %.4f}\n",
         counts.packets, counts.overflowed, counts.lost, counts.reordered, counts.duplicated,
         cpu_s - cpu_before_s);
  fflush(stdout);
  counts = (struct counts){0};
  cpu_before_s = cpu_s;
}

int main(int argc, char **argv) {
  host_count = argc - 8;
  if (host_count < 1 || host_count > MAX_HOSTS) {
    fputs("relay ROUND_TRIP_MS MBIT QUEUE_KB LOSS REORDER DUPLICATE SEED NAMESPACE...\n", stderr);
    return 2;
  }
  delay_s = atof(argv[1]) / 2e3;
  bytes_per_s = atof(argv[2]) * 1e6 / 8;
  queue_bytes = atof(argv[3]) * 1024;
  loss = atof(argv[4]) / 100;
  reorder = atof(argv[5]) / 100;
  duplicate = atof(argv[6]) / 100;
  srand48(atol(argv[7]));

  struct pollfd inputs[MAX_HOSTS + 1];
  for (int i = 0; i < host_count; i++) {
    hosts[i].device = open_device(argv[8 + i]);
    inputs[i] = (struct pollfd){.fd = hosts[i].device, .events = POLLIN};
  }
  inputs[host_count] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};

  /* A real link does not wait for a busy core. Without the right to ask this, it is less exact. */
  if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1}) != 0) {
    setpriority(PRIO_PROCESS, 0, -20);
    prctl(PR_SET_TIMERSLACK, 1);
  }

  while (true) {
    double now_s = seconds(CLOCK_MONOTONIC), next_s = now_s + 0.5;
    for (int i = 0; i < host_count; i++) {
      next_s = deliver(&hosts[i].late, now_s, deliver(&hosts[i].on_time, now_s, next_s));
    }
    double wait_s = next_s - seconds(CLOCK_MONOTONIC);
    struct timespec wait = {.tv_nsec = MAX(0, wait_s) * 1e9};
    check(ppoll(inputs, host_count + 1, &wait, NULL) >= 0, "ppoll");
    for (int i = 0; i < host_count; i++) {
      if (inputs[i].revents & POLLIN) {
        receive(&hosts[i]);
      }
    }
    if (inputs[host_count].revents) {
      char command;
      if (read(STDIN_FILENO, &command, 1) <= 0) {
        return 0;
      }
      if (command == '\n') {
        report();
      }
    }
  }
}
