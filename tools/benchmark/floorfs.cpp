// The least work that a FUSE file system can do: names in memory, written bytes dropped, zeros on
// read. Its times are the floor that the kernel's round trips set.
//
//   floorfs MOUNTPOINT
#define FUSE_USE_VERSION 312
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <deque>
#include <map>
#include <string>
#include <vector>

namespace {

constexpr double kForever = 86400;

struct Node {
  struct stat st {};
  std::map<std::string, fuse_ino_t> children;
};

std::deque<Node> nodes(2);

fuse_entry_param Entry(fuse_ino_t ino) {
  return {.ino = ino,
          .generation = 1,
          .attr = nodes[ino].st,
          .attr_timeout = kForever,
          .entry_timeout = kForever};
}

fuse_entry_param Make(fuse_ino_t parent, const char* name, mode_t mode) {
  const fuse_ino_t ino = nodes.size();
  struct stat& st = nodes.emplace_back().st;
  st.st_ino = ino;
  st.st_mode = mode;
  st.st_nlink = 1;
  nodes[parent].children[name] = ino;
  return Entry(ino);
}

void Tune(fuse_file_info* fi) {
  fi->keep_cache = 1;
  fi->noflush = 1;
  fi->direct_io = (fi->flags & O_ACCMODE) == O_WRONLY;
}

fuse_lowlevel_ops Operations() {
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* conn) {
    conn->want &= ~static_cast<unsigned>(FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_AUTO_INVAL_DATA |
                                         FUSE_CAP_SPLICE_READ);
    conn->max_background = conn->congestion_threshold = 1024;
  };
  ops.lookup = [](fuse_req_t req, fuse_ino_t parent, const char* name) {
    const auto it = nodes[parent].children.find(name);
    const auto entry = Entry(it == nodes[parent].children.end() ? 0 : it->second);
    fuse_reply_entry(req, &entry);
  };
  ops.getattr = [](fuse_req_t req, fuse_ino_t ino, fuse_file_info*) {
    fuse_reply_attr(req, &nodes[ino].st, kForever);
  };
  ops.setattr = [](fuse_req_t req, fuse_ino_t ino, struct stat* to, int set, fuse_file_info*) {
    struct stat& st = nodes[ino].st;
    if (set & FUSE_SET_ATTR_MODE) st.st_mode = to->st_mode;
    if (set & FUSE_SET_ATTR_SIZE) st.st_size = to->st_size;
    if (set & FUSE_SET_ATTR_MTIME) st.st_mtim = to->st_mtim;
    fuse_reply_attr(req, &st, kForever);
  };
  ops.mkdir = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode) {
    const auto entry = Make(parent, name, S_IFDIR | mode);
    fuse_reply_entry(req, &entry);
  };
  ops.create = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode,
                  fuse_file_info* fi) {
    const auto entry = Make(parent, name, mode);
    Tune(fi);
    fuse_reply_create(req, &entry, fi);
  };
  ops.open = [](fuse_req_t req, fuse_ino_t, fuse_file_info* fi) {
    Tune(fi);
    fuse_reply_open(req, fi);
  };
  ops.rename = [](fuse_req_t req, fuse_ino_t from, const char* name, fuse_ino_t to,
                  const char* new_name, unsigned) {
    const fuse_ino_t ino = nodes[from].children.extract(name).mapped();
    nodes[to].children[new_name] = ino;
    fuse_reply_err(req, 0);
  };
  ops.write = [](fuse_req_t req, fuse_ino_t ino, const char*, size_t size, off_t at,
                 fuse_file_info*) {
    struct stat& st = nodes[ino].st;
    st.st_size = std::max<off_t>(st.st_size, at + static_cast<off_t>(size));
    st.st_blocks = (st.st_size + 511) / 512;
    fuse_reply_write(req, size);
  };
  ops.read = [](fuse_req_t req, fuse_ino_t ino, size_t size, off_t at, fuse_file_info*) {
    static const std::vector<char> zeros(1 << 20);
    const off_t left = std::max<off_t>(nodes[ino].st.st_size - at, 0);
    fuse_reply_buf(req, zeros.data(), std::min(static_cast<size_t>(left), size));
  };
  ops.getxattr = [](fuse_req_t req, fuse_ino_t, const char*, size_t) {
    fuse_reply_err(req, ENODATA);
  };
  ops.readdirplus = [](fuse_req_t req, fuse_ino_t ino, size_t size, off_t at, fuse_file_info*) {
    std::vector<char> out(size);
    size_t used = 0;
    const auto& children = nodes[ino].children;
    for (auto it = std::next(children.begin(), at); it != children.end(); ++it) {
      const auto entry = Entry(it->second);
      const size_t need = fuse_add_direntry_plus(req, out.data() + used, size - used,
                                                 it->first.c_str(), &entry, ++at);
      if (need > size - used) break;
      used += need;
    }
    fuse_reply_buf(req, out.data(), used);
  };
  return ops;
}

// Stays awake for 100 us after each request, so that the next one needs no thread wake-up.
int PollingLoop(fuse_session* session) {
  using Clock = std::chrono::steady_clock;
  pollfd device{.fd = fuse_session_fd(session), .events = POLLIN, .revents = 0};
  fcntl(device.fd, F_SETFL, O_NONBLOCK);
  fuse_buf buffer{};
  auto last = Clock::now();
  while (!fuse_session_exited(session)) {
    const int got = fuse_session_receive_buf(session, &buffer);
    if (got > 0) {
      fuse_session_process_buf(session, &buffer);
      last = Clock::now();
    } else if (got != -EAGAIN && got != -EINTR) {
      break;
    } else if (Clock::now() - last > std::chrono::microseconds(100)) {
      poll(&device, 1, -1);
    }
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  nodes[FUSE_ROOT_ID].st.st_ino = FUSE_ROOT_ID;
  nodes[FUSE_ROOT_ID].st.st_mode = S_IFDIR | 0755;
  const char* mount_args[] = {"floorfs", "-odefault_permissions"};
  fuse_args args = FUSE_ARGS_INIT(2, const_cast<char**>(mount_args));
  const fuse_lowlevel_ops ops = Operations();
  fuse_session* session = fuse_session_new(&args, &ops, sizeof ops, nullptr);
  if (session == nullptr || fuse_session_mount(session, argv[1]) != 0) return 1;
  fuse_daemonize(0);
  return PollingLoop(session);
}
