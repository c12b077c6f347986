#include "archivectl/shell/interrupt.h"

#include <semaphore.h>

#include <csignal>
#include <utility>

#include "base/thread.h"

namespace archivefs {
namespace {

// A handler may post to a semaphore, but not run stop callbacks.
sem_t interrupt_arrived;

void OnInterruptSignal(int /*signal*/) { sem_post(&interrupt_arrived); }

}  // namespace

Interrupt::Interrupt() {
  sem_init(&interrupt_arrived, 0, 0);
  Result<std::jthread> relay = NewThread([this] {
    while (sem_wait(&interrupt_arrived) != 0) continue;
    source_.request_stop();
  });
  if (!relay) return;
  relay_ = std::move(*relay);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler == SIG_IGN) continue;  // As under nohup.
    action.sa_handler = OnInterruptSignal;
    action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
    sigaction(signal, &action, nullptr);
  }
}

Interrupt::~Interrupt() { sem_post(&interrupt_arrived); }

}  // namespace archivefs
