// Conditions and pools, through gme.hpp and through the C calls under it.
#include "check.h"

using namespace std::chrono_literals;
using names = std::vector<std::string>;

static void a_wait_gives_up_the_lock_and_always_returns_with_it() {
    gme::mutex mutex("queue");
    gme::condition filled(mutex, "filled"), other(mutex, "other");
    EXPECT(code_thrown_by([&] { filled.notify_one(); }), GME_NOT_HELD);
    int items = 0;
    std::unique_lock held(mutex);
    EXPECT(filled.wait_for(5ms, [&] { return items > 0; }), false);
    EXPECT(try_lock("queue", NULL), GME_TIMEOUT);
    std::thread producer([&] {
        std::unique_lock inside(mutex);
        items++;
        EXPECT(other.notify_all(), 0);
        EXPECT(filled.notify_one(), true);
    });
    filled.wait([&] { return items > 0; });
    producer.join();
    EXPECT(try_lock("queue", NULL), GME_TIMEOUT);
}

static void a_holders_death_ends_a_wait() {
    gme_lock *lock = open_lock("dying");
    EXPECT(gme_wait(lock, "never", 0), GME_NOT_HELD);
    OK(gme_acquire(lock, NULL, -1));
    EXPECT(gme_wait(lock, NULL, -1), GME_INVALID);
    EXPECT(gme_wait(lock, "", -1), GME_BAD_NAME);
    pid_t child = fork();
    if (child == 0) _exit(gme_acquire(open_lock("dying"), NULL, -1));
    OK(gme_wait(lock, "never", -1));
    EXPECT(gme_holder_died(lock), 1);
    expect_success_of(child);
    gme_close(lock);
}

static void a_pool_gives_all_that_is_asked_or_nothing() {
    gme::pool gpus("gpu", "0-2");
    gme::mutex middle("gpu1");
    std::unique_lock taken(middle);
    EXPECT(gpus.try_acquire_for(5ms, 3).has_value(), false);
    {
        auto held = gpus.acquire(2, "llama", {1, true});
        EXPECT(held.items() == (names{"0", "2"}), true);
        EXPECT(held.setup_due(1), true);
        held.finish_setup(0);
        EXPECT(held.setup_due(0), false);
        OK(try_lock("gpu0", "llama"));
        EXPECT(try_lock("gpu2", "llama"), GME_TIMEOUT);
        EXPECT(gpus.try_acquire_for(0s, 1, "llama", {1, false}).has_value(), false);
        EXPECT(code_thrown_by([&] { held.holder_died(2); }), GME_INVALID);
    }
    OK(try_lock("gpu2", NULL));
    EXPECT(code_thrown_by([&] { gpus.acquire(4); }), GME_INVALID);
    EXPECT(code_thrown_by([] { gme::pool("gpu", "1,1"); }), GME_INVALID);
}

static void a_pool_recovers_each_marked_member() {
    gme::pool disks("disk", "a,b");
    gme::pool("disk", "b").acquire().abandon();
    EXPECT(disks.acquire(2).holder_died(1), true);
    disks.set_recovery([](const std::string &) { throw gme::error(-99, "no luck"); });
    EXPECT(code_thrown_by([&] { disks.acquire(2); }), -99);
    names recovered;
    disks.set_recovery([&](const std::string &item) { recovered.push_back(item); });
    EXPECT(disks.acquire(2, "readers").holder_died(1), false);
    EXPECT(recovered == names{"b"}, true);
}

static void a_pool_is_released_once() {
    gme::client client;
    gme_pool *pool;
    char item[2];
    EXPECT(gme_pool_open(client.native_handle(), "p", NULL, &pool), GME_INVALID);
    OK(gme_pool_open(client.native_handle(), "", "ab", &pool));
    EXPECT(gme_pool_item(pool, 0, item, sizeof item), GME_NOT_HELD);
    OK(gme_pool_acquire(pool, NULL, 1, 0));
    EXPECT(gme_pool_acquire(pool, NULL, 1, 0), GME_ALREADY_HELD);
    EXPECT(gme_pool_item(pool, 0, item, sizeof item), GME_INVALID);
    OK(gme_pool_release(pool));
    EXPECT(gme_pool_release(pool), GME_NOT_HELD);
    gme_pool_close(pool);
    gme_pool_close(NULL);
}

int main() {
    a_holders_death_ends_a_wait();
    a_wait_gives_up_the_lock_and_always_returns_with_it();
    a_pool_gives_all_that_is_asked_or_nothing();
    a_pool_recovers_each_marked_member();
    a_pool_is_released_once();
    puts("passed");
}
