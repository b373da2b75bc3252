// Runs the kernels on buffers of exactly their size, for the sanitizers. Commands come on stdin:
//   allocate NAME BYTES | write NAME BYTES, a newline and the bytes | read NAME BYTES
//   launch KERNEL WIDTH HEIGHT THREADS NAME...
#define REAL_THREADS
#include "cuda_on_cpu.h"

#include <iostream>
#include <map>
#include <sstream>

#include KERNEL_SOURCE

int main() {
    std::map<std::string, std::vector<char>> buffers;
    for (std::string line; std::getline(std::cin, line);) {
        std::istringstream words(line);
        std::string command, name;
        unsigned sizes[3];
        words >> command >> name >> sizes[0];
        if (command == "allocate") buffers[name].assign(sizes[0], char(0xff));  // NaN
        if (command == "write") std::cin.read(buffers.at(name).data(), sizes[0]);
        if (command == "read") std::cout.write(buffers.at(name).data(), sizes[0]);
        if (command != "launch") continue;
        words >> sizes[1] >> sizes[2];
        std::vector<void *> arguments;
        for (std::string buffer; words >> buffer;) arguments.push_back(buffers.at(buffer).data());
        bool launched = name == "stft"   ? launch(stft, sizes, arguments)
                        : name == "cut"  ? launch(cut, sizes, arguments)
                        : name == "keep" ? launch(keep, sizes, arguments)
                                         : launch(fuse, sizes, arguments);
        if (!launched) return 1;
    }
}
